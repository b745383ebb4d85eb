// One lane's array. On a GPU the threads' arrays are interleaved, so that access is coalesced; on
// a CPU the lanes are inside each value, and a plain pointer serves.
#pragma once

namespace KS_TARGET {

template <class Value>
struct Strided {
  Value* data;
  i64 stride;

  KS_INLINE Value& operator[](i64 index) const { return data[index * stride]; }
  KS_INLINE Strided operator+(i64 offset) const { return {data + offset * stride, stride}; }
};

}  // namespace KS_TARGET
