// Signals as rows of slots in single precision, and small complex matrices.
#pragma once

#include <complex>
#include <vector>

#include "common/matrix.h"

namespace ambc {

using Complex = std::complex<double>;

constexpr Index kMaxLanes = 16;
constexpr Index whole_vectors(Index slots) {
  return (slots + kMaxLanes - 1) / kMaxLanes * kMaxLanes;
}

using Reals = Table<float>;

// Complex rows, each as a row of real parts and a row of imaginary ones.
class Signals {
 public:
  Signals(Index rows, Index slots) : parts_(2 * rows, slots) {}

  float* re(Index row) { return parts_[2 * row]; }
  float* im(Index row) { return parts_[2 * row + 1]; }
  const float* re(Index row) const { return parts_[2 * row]; }
  const float* im(Index row) const { return parts_[2 * row + 1]; }
  Index step() const { return parts_.stride(); }  // from one part to the next
  Complex get(Index row, Index n) const { return {re(row)[n], im(row)[n]}; }
  void set(Index row, Index n, Complex z) { re(row)[n] = z.real(), im(row)[n] = z.imag(); }
  void clear() { parts_.clear(); }

 private:
  Reals parts_;
};

// A small complex matrix.
class Small {
 public:
  Small(Index rows, Index columns) : columns_(columns), values_(rows * columns) {}

  Complex* operator[](Index row) { return values_.data() + row * columns_; }
  const Complex* operator[](Index row) const { return values_.data() + row * columns_; }
  void clear() { std::fill(values_.begin(), values_.end(), 0); }

 private:
  Index columns_;
  std::vector<Complex> values_;
};

}  // namespace ambc
