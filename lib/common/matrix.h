// Row-major storage whose rows can be read and written in whole vectors.
#pragma once

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cstddef>
#include <new>

// Arrays of vectors stay in registers only if their loops are unrolled in full.
#define AMBC_UNROLL _Pragma("GCC unroll 16")
#define AMBC_NO_UNROLL _Pragma("GCC unroll 1")

namespace ambc {

using Index = std::ptrdiff_t;

// Rows are padded with zeros to a multiple of this many values.
constexpr Index kRowMultiple = 8;
constexpr Index padded(Index n) { return (n + kRowMultiple - 1) / kRowMultiple * kRowMultiple; }

template <typename T>
class Table {
 public:
  Table(Index rows, Index columns)
      : rows_(rows),
        stride_(padded(columns)),
        data_(hwy::AllocateAligned<T>(std::max<Index>(1, rows * stride_))) {
    if (!data_) throw std::bad_alloc();
    clear();
  }

  Index rows() const { return rows_; }
  Index stride() const { return stride_; }
  T* operator[](Index row) { return data_.get() + row * stride_; }
  const T* operator[](Index row) const { return data_.get() + row * stride_; }
  void clear() { std::fill_n(data_.get(), rows_ * stride_, T{}); }
  // `other` has the same shape.
  void assign(const Table& other) { std::copy_n(other[0], rows_ * stride_, data_.get()); }

 private:
  Index rows_, stride_;
  hwy::AlignedFreeUniquePtr<T[]> data_;
};

using Matrix = Table<double>;

}  // namespace ambc
