# Finds the interpreter that GNU Radio uses, and a pybind11 that suits its NumPy.

# Sets `variable` to what the code prints, or to "" if it fails. Later arguments are sys.argv[1:].
function(ambc_ask_python variable python code)
    execute_process(
        COMMAND "${python}" -c "${code}" ${ARGN}
        RESULT_VARIABLE status OUTPUT_VARIABLE output OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT status EQUAL 0)
        set(output "")
    endif()
    set(${variable} "${output}" PARENT_SCOPE)
endfunction()

# GNU Radio's own modules spell the setting this way.
if(PYTHON_EXECUTABLE AND NOT Python_EXECUTABLE)
    set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
endif()

# The first python3 on PATH is often not GNU Radio's.
if(NOT Python_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}")
    foreach(folder IN LISTS folders ITEMS /usr/bin)
        ambc_ask_python(python "${folder}/python3" "import gnuradio.gr, sys\nprint(sys.executable)")
        if(python)
            set(Python_EXECUTABLE "${python}" CACHE FILEPATH "The Python to build for" FORCE)
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(WARNING
            "No Python on PATH imports gnuradio.gr, so only the library will work. "
            "For the blocks, install GNU Radio or pass -DPython_EXECUTABLE=ITS_PYTHON.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

ambc_ask_python(pybind11_from_pip "${Python_EXECUTABLE}"
    "import pybind11\nprint(pybind11.get_cmake_dir())")
find_package(pybind11 2.10 CONFIG REQUIRED HINTS "${pybind11_from_pip}")

ambc_ask_python(numpy_version "${Python_EXECUTABLE}" "import numpy\nprint(numpy.__version__)")
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
    unset(pybind11_DIR CACHE)
    message(FATAL_ERROR
        "NumPy ${numpy_version} needs pybind11 2.12 or later, but this is ${pybind11_VERSION}. "
        "Run: ${Python_EXECUTABLE} -m pip install pybind11 numpy==${numpy_version}")
endif()
