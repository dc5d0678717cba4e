find_package(hwy CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB methods CONFIGURE_DEPENDS estimation/methods/*.cc)
add_library(ambc_kernel STATIC
  canceller/chains.cc
  canceller/images.cc
  canceller/taps.cc
  canceller/terms.cc
  ${methods}
  code/bcjr.cc
  code/frames.cc
  code/packets.cc
  code/viterbi.cc
  common/cpu.cc
  common/linalg.cc
  common/pass.cc
  common/threads.cc
  crowd/decisions.cc
  crowd/detector.cc
  crowd/frame.cc
  crowd/paths.cc
  crowd/rows.cc
  estimation/data_slots.cc
  estimation/em.cc
  estimation/estimator.cc
  estimation/frame.cc
  estimation/gather.cc
  estimation/images.cc
  estimation/layout.cc
  estimation/metric.cc
  estimation/paths.cc
  estimation/posterior.cc
  estimation/powers.cc
  estimation/receiver.cc
  estimation/slot_rows.cc
  estimation/spread.cc
  estimation/structure.cc
  estimation/sums.cc
  estimation/sweep.cc
  estimation/training.cc
  field/crowd.cc
  field/decisions.cc
  field/detector.cc
  field/frame.cc
  field/paths.cc
  field/slots.cc
  front_end/fit.cc
  front_end/measures.cc
  front_end/samples.cc
  front_end/trainings.cc
  own_clocks/canceller.cc
  memory/memory.cc
  memory/rows.cc
  memory/track.cc
  own_clocks/decisions.cc
  own_clocks/detector.cc
  own_clocks/edges.cc
  own_clocks/frames.cc
  own_clocks/lesson.cc
  own_clocks/lu.cc
  own_clocks/lu_search.cc
  own_clocks/memory.cc
  own_clocks/metric.cc
  own_clocks/mixture.cc
  own_clocks/pieces.cc
  own_clocks/pulse.cc
  own_clocks/receiver.cc
  own_clocks/rows.cc
  own_clocks/sender.cc
  own_clocks/tag.cc
  own_clocks/timing.cc
)
set_target_properties(ambc_kernel PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  CXX_VISIBILITY_PRESET hidden)
target_compile_features(ambc_kernel PUBLIC cxx_std_17)
target_include_directories(ambc_kernel PUBLIC ../include PRIVATE .)
target_link_libraries(ambc_kernel PRIVATE hwy::hwy Threads::Threads)
# The loops keep vectors in arrays, which SVE's and RISC-V's sizeless types do not allow.
set(left_out "HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV|HWY_SSSE3")
if(NOT AMBC_AVX512)
  string(APPEND left_out "|(HWY_AVX2-1)")  # Highway gives the wider sets the lower bits
endif()
target_compile_definitions(ambc_kernel PRIVATE "HWY_DISABLED_TARGETS=(${left_out})")
target_compile_options(ambc_kernel PRIVATE -Wall -Wextra -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range -Wno-psabi>)
