"""The format, as recordings and results store it."""

from collections.abc import Mapping

import numpy as np

from ambc.common import checks, lenient, strict_json
from ambc.common.errors import InputError
from ambc.frame.formats import ARGUMENTS, Format, format_from


def stored_format(stored: object) -> Format:
    """The format in a result's `format` or a recording's `ambc:format`, from any release.

    Fields that it lacks take their defaults.
    """
    if isinstance(stored, (str, np.ndarray)):
        stored = strict_json.load_object(str(stored).encode(errors="replace"), "the stored format")
    if not isinstance(stored, Mapping):
        raise InputError("the stored format must be an object with the arguments of FrameFormat")
    for name in stored:
        if lenient.word(name, ARGUMENTS) not in ARGUMENTS:
            raise InputError(
                f"the stored format has the field {name!r:.40}, which this gr-ambc does not know: "
                f"upgrade gr-ambc{checks.suggest(name, ARGUMENTS)}"
            )
    return format_from(stored)
