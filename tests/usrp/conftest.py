"""These tests drive the real gr-uhd and UHD against the virtual radio."""

import pytest
import virtual_radio
from virtual_radio.expected import FMT


@pytest.fixture(scope="session")
def make_radio(tmp_path_factory):
    module = virtual_radio.build(tmp_path_factory.mktemp("module"))

    def make(fmt=FMT, **arguments):
        return virtual_radio.VirtualRadio(
            module, tmp_path_factory.mktemp("radio"), fmt, **arguments
        )

    return make
