// The choice among the instruction sets that the kernel is compiled for, and its use of the CPU.
#pragma once

#include <string>
#include <vector>

namespace ambc {

// Those that this CPU can run, best first. The best is used unless another is chosen.
std::vector<std::string> instruction_sets();
std::string instruction_set();
// Applies to the whole process. Throws std::invalid_argument for a name not in the list.
void use_instruction_set(const std::string& name);

// The CPU time of all the threads that have helped with this thread's calls of the kernel.
double helper_seconds();

// Runs `rounds` rounds of independent single-precision multiply-adds, and returns the number of
// floating-point operations done. Timing it gives the core's peak.
double run_multiply_adds(long rounds);

}  // namespace ambc
