cmake_minimum_required(VERSION 3.18)
project(kronscale LANGUAGES CXX)

if(NOT (CMAKE_CXX_COMPILER_ID MATCHES "Clang" OR
        (CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)))
  message(FATAL_ERROR "The kernels use vector extensions: build with GCC 12 or later, or Clang.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")  # the kernels unroll by hand; -O3 only builds slower
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NOMINSIZE NOSTRIP kernels/cpu/module.cpp kernels/cpu/call.cpp)

set(KERNELS kernels direct scaled kron permanent hafnian levelled subsets determinant products)
list(TRANSFORM KERNELS REPLACE "(.+)" "kernels/cpu/\\1.cpp")

# The same sources once per instruction set, each in its own namespace; module.cpp picks one.
function(add_instruction_set name)
  add_library(${name} OBJECT ${KERNELS})
  target_compile_definitions(${name} PRIVATE KS_TARGET=${name})
  target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-strict-aliasing ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

set(TABLES kernels frontier order treewidth)
list(TRANSFORM TABLES REPLACE "(.+)" "kernels/tables/\\1.cpp")
add_library(tables OBJECT ${TABLES})
target_compile_definitions(tables PRIVATE KS_TARGET=tables)
target_compile_options(tables PRIVATE -ffp-contract=off -fno-strict-aliasing)
target_link_libraries(_native PRIVATE tables)

add_instruction_set(portable)
option(KS_INSTRUCTION_SETS "Build the AVX2 and AVX-512 kernels too" ON)
if(KS_INSTRUCTION_SETS AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_definitions(_native PRIVATE KS_X86)
  set(AVX2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -mpclmul)
  set(AVX512 ${AVX2} -mavx512f -mavx512dq -mavx512bw -mavx512vl)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC would copy a pair of vectors in narrower pieces, and each later load would stall.
    set(COPY_256 -mmove-max=256 -mstore-max=256)
    set(COPY_512 -mmove-max=512 -mstore-max=512)
  endif()
  add_instruction_set(avx2 ${AVX2} ${COPY_256} -mtune=skylake)
  add_instruction_set(avx512 ${AVX512} ${COPY_512} -mtune=skylake-avx512 -mprefer-vector-width=512)
  add_instruction_set(avx512clmul ${AVX512} ${COPY_512} -mvpclmulqdq -DKS_BINARY_ONLY)
endif()

install(TARGETS _native LIBRARY DESTINATION kronscale_gpu)
