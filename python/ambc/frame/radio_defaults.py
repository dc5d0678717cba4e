"""What the reader, the LU and the tags assume on real radios, so that they hear each other."""

from types import MappingProxyType

RADIO_FORMAT = MappingProxyType({"antennas": 2, "training": "random", "beacon": True})
"""Where it differs from the paper's: a B210's antennas, a training that amplifiers distort as they
do the data, and no cables."""
SAMPLE_RATE_HZ = 1e6
SPS = 8
