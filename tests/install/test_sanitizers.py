"""The kernel's tests, under AddressSanitizer and UBSan."""

import os
import re
import sys

import pytest
from support import ROOT
from support.sources import BUILD_SECONDS, as_user, cmake_install, user_environment

import ambc

# Python never loads a module twice, so the one that passes this check is the one tested.
PYTEST = """\
import os, sys, pytest, ambc._kernel
assert os.path.samefile(ambc._kernel.__file__, sys.argv[1]), ambc._kernel.__file__
sys.exit(pytest.main(sys.argv[2:]))
"""


@pytest.mark.slow
@pytest.mark.timeout(2 * BUILD_SECONDS)
def test_the_kernels_tests_pass_under_the_sanitizers(tmp_path):
    cmake_install(
        tmp_path,
        tmp_path / "prefix",
        f"-DPython_EXECUTABLE={sys.executable}",
        "-DGR_PYTHON_DIR=python",
        "-DAMBC_SANITIZE=ON",
        f"-DAMBC_AVX512={'AVX3' in ambc.instruction_sets()}",  # it is slow to build
        "-DCMAKE_BUILD_TYPE=Debug",
        "-DCMAKE_CXX_FLAGS_DEBUG=-O1 -g1",
    )
    (module,) = tmp_path.glob("prefix/python/ambc/_kernel*.so")
    code = module.read_bytes()
    assert re.search(rb"__asan_report_load\d+\0", code)
    assert re.search(rb"__ubsan_handle_\w+_abort\0", code)

    # Python links neither library, and ASan must see the C++ one to intercept exceptions.
    compiler = os.getenv("CXX", "c++")
    libraries = [
        as_user(compiler, f"-print-file-name={name}").stdout.strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    env = user_environment(
        PYTHONPATH=str(module.parents[1]),
        LD_PRELOAD=" ".join(libraries),
        ASAN_OPTIONS="detect_leaks=0:allocator_may_return_null=1",  # Python leaks at exit
        UBSAN_OPTIONS="print_stacktrace=1",
    )
    # With --capture=sys, a sanitizer's last words reach the real stderr.
    options = ("-q", "-m", "not slow", "--capture=sys", "--timeout=600", "-p", "no:cacheprovider")
    done = as_user(
        sys.executable, "-c", PYTEST, module, "tests/kernel", *options, cwd=ROOT, env=env
    )
    assert re.search(r"\d+ passed", done.stdout)
