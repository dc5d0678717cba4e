// The canceller's terms, as Python passes them.
#pragma once

#include "ambc/canceller.h"
#include "arrays.h"

namespace ambc {

using TermTable = Array<std::int32_t>;  // a row for each term

Terms checked_table(const TermTable& table, py::ssize_t streams, py::ssize_t margin);

}  // namespace ambc
