#include "ambc/cpu.h"

#include <cstdint>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/cpu.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ambc {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

std::int64_t Target() { return HWY_TARGET; }

double MultiplyAdds(long rounds) {
  constexpr int kChains = 12;  // enough to hide the latency on two pipes
  const hn::CappedTag<float, 16> d;
  volatile float opaque = 0.5f;
  const auto half = hn::Set(d, opaque);
  hn::Vec<decltype(d)> chains[kChains];
  for (int i = 0; i < kChains; ++i) chains[i] = hn::Set(d, i);
  for (long round = 0; round < rounds; ++round) {
    for (auto& chain : chains) chain = hn::MulAdd(chain, half, half);
  }
  for (const auto& chain : chains) opaque = hn::GetLane(hn::SumOfLanes(d, chain));
  return 2.0 * kChains * hn::Lanes(d) * rounds;
}

}  // namespace HWY_NAMESPACE
}  // namespace ambc
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ambc {
namespace {

// Read once, because asking Highway again would undo a choice.
const std::vector<std::int64_t>& targets() {
  static const std::vector<std::int64_t> all = hwy::SupportedAndGeneratedTargets();
  return all;
}

}  // namespace

HWY_EXPORT(Target);
HWY_EXPORT(MultiplyAdds);

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (std::int64_t target : targets()) names.push_back(hwy::TargetName(target));
  return names;
}

std::string instruction_set() { return hwy::TargetName(HWY_DYNAMIC_DISPATCH(Target)()); }

void use_instruction_set(const std::string& name) {
  std::string known;
  for (std::int64_t target : targets()) {
    if (name == hwy::TargetName(target)) return hwy::GetChosenTarget().Update(target);
    known += (known.empty() ? "" : ", ") + std::string(hwy::TargetName(target));
  }
  throw std::invalid_argument("the instruction set is '" + name + "', but must be one of " + known);
}

double run_multiply_adds(long rounds) { return HWY_DYNAMIC_DISPATCH(MultiplyAdds)(rounds); }

}  // namespace ambc
#endif
