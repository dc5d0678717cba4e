"""The frame format, as recordings and results store it."""

from collections.abc import Mapping

import numpy as np

from ambc.common import checks, lenient, strict_json
from ambc.common.errors import InputError
from ambc.common.settings import declared, read_settings
from ambc.frame.format import FrameFormat


def stored_format(stored: object) -> FrameFormat:
    """The format in a result's `format` or a recording's `ambc:format`, from any release.

    Fields that it lacks take their defaults.
    """
    if isinstance(stored, (str, np.ndarray)):
        stored = strict_json.load_object(str(stored).encode(), "the stored format")
    if not isinstance(stored, Mapping):
        raise InputError("the stored format must be an object with the arguments of FrameFormat")
    known = declared(FrameFormat)
    for name in stored:
        if lenient.word(name, known) not in known:
            raise InputError(
                f"the stored format has the field {name!r:.40}, which this gr-ambc does not know: "
                f"upgrade gr-ambc{checks.suggest(name, known)}"
            )
    return read_settings(FrameFormat, stored)
