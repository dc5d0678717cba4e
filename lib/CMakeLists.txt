find_package(hwy CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(ambc_kernel STATIC ${sources})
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
