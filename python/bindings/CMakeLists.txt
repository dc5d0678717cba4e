pybind11_add_module(_kernel NO_EXTRAS
  code.cc
  estimation.cc
  front_end.cc
  kernel.cc
)
target_link_libraries(_kernel PRIVATE ambc_kernel)
target_compile_options(_kernel PRIVATE -Wall -Wextra)
