"""Each part of an emulator draws from a generator of its own, so that none changes another."""

from enum import IntEnum


class Purpose(IntEnum):
    """What a generator is for. A new number changes what a seed gives, so add at the end."""

    CHAINS = 0
    TX_PHASE = 1
    RX_PHASE = 2
    MOTION = 3
    CLOCKS = 4
    FRAMES = 5
    INTERFERER = 6
    SETTLING = 7
    AGC = 8
    ROOM = 9
