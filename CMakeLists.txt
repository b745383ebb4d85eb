cmake_minimum_required(VERSION 3.18)
project(kronscale LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR "No C++ compiler was found. Install GCC 12 or later, or Clang: `apt install g++` "
                      "on Debian and Ubuntu, `dnf install gcc-c++` on Fedora, `xcode-select --install` on macOS.")
endif()
enable_language(CXX)

if(NOT (CMAKE_CXX_COMPILER_ID MATCHES "Clang" OR
        (CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)))
  message(FATAL_ERROR "The kernels use vector extensions: build with GCC 12 or later, or Clang.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")  # the kernels unroll by hand; -O3 only builds slower
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")  # passes that slow the build more than they help
  add_compile_options(-fno-schedule-insns2 -fno-gcse)
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)
find_program(CMAKE_CXX_COMPILER_LAUNCHER ccache)
if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER "")
endif()

file(GLOB SMALL_CALLS CONFIGURE_DEPENDS kernels/small/*.cpp)
nanobind_add_module(_native NOMINSIZE NOSTRIP kernels/common/module.cpp kernels/common/call.cpp
                    kernels/common/dispatch.cpp kernels/common/without_gil.cpp ${SMALL_CALLS})
target_link_libraries(_native PRIVATE Threads::Threads)
if(TARGET nanobind-static)
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()

file(GLOB TABLES CONFIGURE_DEPENDS kernels/*/table.cpp)
add_library(tables OBJECT ${TABLES})
target_compile_definitions(tables PRIVATE KS_TARGET=tables)
target_compile_options(tables PRIVATE -ffp-contract=off -fno-strict-aliasing)
target_link_libraries(_native PRIVATE tables)

set(KS_INSTRUCTION_SETS LOCAL CACHE STRING
    "Beside the portable kernels: LOCAL for this processor's sets, ON for every set, or OFF")
if(KS_INSTRUCTION_SETS STREQUAL "LOCAL" AND CMAKE_CROSSCOMPILING)
  set(KS_INSTRUCTION_SETS ON)
endif()
file(GLOB JOBS CONFIGURE_DEPENDS kernels/*/cpu.cpp)
include(CheckCXXCompilerFlag)
include(CheckCXXSourceRuns)

# The same sources once per instruction set, each in its own namespace; module.cpp picks one.
function(add_instruction_set name)
  if(KS_INSTRUCTION_SETS STREQUAL "LOCAL" AND NOT name STREQUAL "portable")
    set(CMAKE_REQUIRED_INCLUDES ${PROJECT_SOURCE_DIR}/kernels/common)
    check_cxx_source_runs("#include <processor.h>\nint main() { return !has_${name}(); }" RUNS_${name})
    if(NOT RUNS_${name})
      return()
    endif()
  endif()
  add_library(${name} OBJECT kernels/common/kernels.cpp ${JOBS})
  target_compile_definitions(${name} PRIVATE KS_TARGET=${name})
  target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-strict-aliasing ${ARGN})
  # GCC would keep a sliding window's loads in registers, and spill the sums instead.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-predictive-commoning>)
  target_compile_definitions(_native PRIVATE KS_BUILT_${name})
  target_link_libraries(_native PRIVATE ${name})
  if(NOT CMAKE_CXX_COMPILER_LAUNCHER)  # ccache would not cache what uses one
    target_precompile_headers(${name} PRIVATE kernels/common/lanes.h)
  endif()
  set(BUILT ${name} ${BUILT} PARENT_SCOPE)
endfunction()

add_instruction_set(portable)
if(KS_INSTRUCTION_SETS AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(AVX2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -mpclmul)
  set(AVX512 ${AVX2} -mavx512f -mavx512dq -mavx512bw -mavx512vl)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC would copy a pair of vectors in narrower pieces, and each later load would stall.
    set(COPY_256 -mmove-max=256 -mstore-max=256)
    set(COPY_512 -mmove-max=512 -mstore-max=512)
  endif()
  # Gathers are slow on most processors with AVX2, and qemu 7.2 gets some of them wrong.
  check_cxx_compiler_flag(-mno-gather KNOWS_NO_GATHER)
  if(KNOWS_NO_GATHER)
    set(NO_GATHER -mno-gather)
  elseif(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    set(NO_GATHER -mtune-ctrl=^use_gather,^use_gather_2parts,^use_gather_4parts)
  endif()
  add_instruction_set(avx2 ${AVX2} ${COPY_256} -mtune=skylake ${NO_GATHER})
  add_instruction_set(avx512 ${AVX512} ${COPY_512} -mtune=skylake-avx512 -mprefer-vector-width=512)
  add_instruction_set(avx512clmul ${AVX512} ${COPY_512} -mvpclmulqdq -DKS_BINARY_ONLY)
elseif(KS_INSTRUCTION_SETS AND CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  add_instruction_set(neon -march=armv8-a+crypto -DKS_PMULL)
endif()
list(JOIN BUILT ", " BUILT_SETS)
target_compile_definitions(_native PRIVATE KS_BUILT_SETS="${BUILT_SETS}")

# Beside a better set, the portable kernels are only a spare, and are built in haste.
if(KS_INSTRUCTION_SETS STREQUAL "LOCAL" AND NOT BUILT STREQUAL "portable")
  target_compile_definitions(portable PRIVATE KS_SPARE)
  set_source_files_properties(kernels/common/dispatch.cpp PROPERTIES COMPILE_DEFINITIONS KS_SPARE)
  target_compile_options(portable PRIVATE -Og)
endif()

# The digests of what was compiled, by which the tests notice that the extension is stale.
file(GLOB SOURCES CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
     CMakeLists.txt kernels/kernels.def kernels/*/*.cpp kernels/*/*.h)
list(TRANSFORM SOURCES PREPEND ${PROJECT_SOURCE_DIR}/ OUTPUT_VARIABLE SOURCE_PATHS)
add_custom_command(OUTPUT _native.sha256 DEPENDS _native ${SOURCE_PATHS}
  COMMAND ${CMAKE_COMMAND} -E sha256sum ${SOURCES} > ${PROJECT_BINARY_DIR}/_native.sha256
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
add_custom_target(digests ALL DEPENDS _native.sha256)

install(TARGETS _native LIBRARY DESTINATION kronscale_gpu)
install(FILES ${PROJECT_BINARY_DIR}/_native.sha256 DESTINATION kronscale_gpu)
