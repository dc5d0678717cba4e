"""These tests drive the real gr-uhd and UHD against the virtual radio."""

import threading

import pytest
import virtual_radio
from virtual_radio.expected import FMT


@pytest.fixture(scope="session")
def make_radio(tmp_path_factory):
    module = virtual_radio.build(tmp_path_factory.mktemp("module"))
    naming = threading.Lock()

    def make(fmt=FMT, **arguments):
        with naming:
            folder = tmp_path_factory.mktemp("radio")
        return virtual_radio.VirtualRadio(module, folder, fmt, **arguments)

    return make
