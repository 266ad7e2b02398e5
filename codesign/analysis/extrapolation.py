"""Richardson's extrapolation."""

import math
from collections.abc import Sequence


def extrapolated(widths: Sequence[float], values: Sequence[float]) -> float:
    """The polynomial through these values, at a width of 0. An error in h^p has the widths h^p."""
    return sum(
        value * math.prod(other / (other - width) for other in widths if other != width)
        for width, value in zip(widths, values, strict=True)
    )
