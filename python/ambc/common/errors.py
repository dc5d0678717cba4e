"""The errors whose messages are for users. Any other exception is a fault of ours."""

HOST_BEHIND = "the host did not keep up with the radio: if the counts grow, lower the rate"
"""The advice after a radio's overflow, underflow or lost packet."""


class InputError(ValueError):
    """A setting, a file or a signal cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input is sound, but a radio, a display or a cluster failed. The message has a remedy."""
