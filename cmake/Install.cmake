# The install rules. In a wheel (SKBUILD) the prefix is site-packages, and pip makes the launcher.

if(SKBUILD)
    set(python_dir .)
    set(blocks_dir ambc_apps/data/blocks)
    set(examples_dir ambc_apps/data/examples)
    set(firmware_dir ambc_apps/data/firmware)
else()
    set(GR_PYTHON_DIR "" CACHE STRING "Folder for the Python packages; empty asks the interpreter")
    set(python_dir "${GR_PYTHON_DIR}")
    if(NOT python_dir)
        # Debian's Python searches lib/python3/dist-packages under /usr, but
        # lib/python3.X/dist-packages under /usr/local and lib/python3.X/site-packages in ~/.local.
        ambc_ask_python(python_dir "${Python_EXECUTABLE}" [[
import os, site, sys
folders = [os.path.relpath(folder, sys.argv[1]) for folder in site.getsitepackages()]
folders.append("lib/python%d.%d/site-packages" % sys.version_info[:2])
print(next(folder for folder in folders if folder.startswith("lib")))
]] "${CMAKE_INSTALL_PREFIX}")
    endif()
    set(blocks_dir share/gnuradio/grc/blocks)
    set(examples_dir share/gnuradio/examples/ambc)
    set(firmware_dir share/gr-ambc/firmware)
endif()

install(TARGETS _kernel LIBRARY DESTINATION "${python_dir}/ambc")

# An editable install uses everything else in place.
if(SKBUILD_STATE STREQUAL "editable")
    return()
endif()

# There is no gnuradio/__init__.py: GNU Radio's own extends its path to every such folder.
install(
    DIRECTORY python/ambc python/ambc_apps python/gnuradio
    DESTINATION "${python_dir}"
    FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN py.typed PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION "${blocks_dir}" OPTIONAL FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION "${examples_dir}" OPTIONAL PATTERN __pycache__ EXCLUDE)
install(DIRECTORY firmware/ DESTINATION "${firmware_dir}" FILES_MATCHING PATTERN "*.[ch]")

# Installed files name each other by relative paths, so they work under any prefix or DESTDIR.
function(ambc_relative variable from to)
    cmake_path(ABSOLUTE_PATH from BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" NORMALIZE)
    cmake_path(ABSOLUTE_PATH to BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" NORMALIZE)
    file(RELATIVE_PATH path "${from}" "${to}")
    set(${variable} "${path}" PARENT_SCOPE)
endfunction()

ambc_relative(blocks "${python_dir}/ambc_apps" "${blocks_dir}")
ambc_relative(examples "${python_dir}/ambc_apps" "${examples_dir}")
ambc_relative(firmware "${python_dir}/ambc_apps" "${firmware_dir}")
file(CONFIGURE OUTPUT folders.json CONTENT [[
{"blocks": "@blocks@", "examples": "@examples@", "firmware": "@firmware@"}
]] @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/folders.json" DESTINATION "${python_dir}/ambc_apps")

if(SKBUILD)
    return()
endif()

ambc_relative(packages bin "${python_dir}")
configure_file(cmake/ambc.in ambc @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/ambc" DESTINATION bin)

message(STATUS "Python packages will go in ${python_dir}, for ${Python_EXECUTABLE}")
ambc_ask_python(missing "${Python_EXECUTABLE}" [[
from importlib.util import find_spec
names = "numpy", "scipy", "matplotlib", "zmq", "rich", "sigmf", "threadpoolctl"
print(", ".join(name for name in names if not find_spec(name)))
]])
if(missing)
    message(STATUS "That Python lacks ${missing}: after installing, `ambc doctor` says what to do")
endif()
