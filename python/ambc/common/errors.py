"""The error that tells a user's mistake from ours."""


class InputError(ValueError):
    """A setting, a file or a signal cannot be used. The message names the cause and the remedy."""
