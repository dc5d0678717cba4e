"""The largest sizes that the library, the blocks and the commands accept."""

MAX_ANTENNAS = 32
MAX_HYPOTHESES = 2**18
"""LU points times tag points to the power of the number of tags, for a search of them all."""
MAX_QUICK_HYPOTHESES = 2**12
"""Beyond these, `structured` takes a format with random training as a crowd."""
MAX_TAGS = 32
MAX_SEARCHED_TAGS = 16
MAX_FRAME_SLOTS = 2**21
MAX_TRAINING_ENTRIES = 2**23
"""Training slots times columns of theta: the size of the training's regressor matrix."""
MAX_ITERATIONS = 10_000
MAX_THREADS = 1024
MAX_SPS = 256
MAX_FRAME_VALUES = 2**26
"""Samples in a frame times antennas: the front end holds a few frames in memory."""
MAX_BEACON_TAGS = 16
MAX_BEACON_HYPOTHESES = 2**12
"""Beyond these, or beyond 4 tags, a linear filter takes the place of the search."""
MAX_BEACON_METRICS = 2**24
"""With a beacon, slots in a frame times hypotheses. The search holds about 8 bytes for each."""
MIN_BEACON_TRAINING = 32
"""Slots. With fewer, a sender's training does not stand out from the others' data."""
MAX_AMBIENT_ANTENNAS = 8
MAX_AMBIENT_PAYLOAD = 64
"""Bytes. A tag's clock and its paths must hold still for the length of a burst."""
AMBIENT_SPS = 8, 1024
"""The range of the samples in a slot of an ambient tag's."""
