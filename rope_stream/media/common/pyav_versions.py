"""What differs between PyAV 18 and 19."""

import warnings
from fractions import Fraction
from typing import Any

import av

_IS_PYAV_18 = av.__version__.startswith("18.")
CHECKS_TLS_UNASKED = not _IS_PYAV_18
KEEP_ODD_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _IS_PYAV_18 else {}
"""Keywords of `av.open` that let tags which are not UTF-8 pass. PyAV 19 always does."""


def as_fraction(ratio: Any) -> Fraction | None:
    """None if it is unset. PyAV 19 gives a type of its own, which has few of Fraction's methods."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def allow_unused_options() -> None:
    """PyAV 19 warns of an option that a format has no use for. Ours are meant for any format."""
    warnings.filterwarnings("ignore", r"The \w+ did not use these options", module="rope_stream")
