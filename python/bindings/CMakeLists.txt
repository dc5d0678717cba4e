include(${PROJECT_SOURCE_DIR}/cmake/SourceDigest.cmake)
ambc_write_source_digest(${CMAKE_CURRENT_BINARY_DIR}/source_digest.cc)

pybind11_add_module(_kernel NO_EXTRAS
  ${CMAKE_CURRENT_BINARY_DIR}/source_digest.cc
  canceller.cc
  code.cc
  crowd.cc
  estimation.cc
  field.cc
  front_end.cc
  kernel.cc
  mixture.cc
  memory.cc
  own_clocks.cc
)
target_link_libraries(_kernel PRIVATE ambc_kernel)
target_compile_options(_kernel PRIVATE -Wall -Wextra)
