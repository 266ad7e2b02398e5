"""Values as plain text for people to read."""

import numbers
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Not allowed in XML, and able to drive a terminal or to reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ROUGH_COLUMN = re.compile("error|uncertainty|tolerance|bias|residual|radius|seconds|difference")
_MATHS = re.compile(r"(\$[^\s$)\]/](?:[^$]*[^\s$])?\$)(?!\d)")  # not US$/kW, nor $5-$10
_NO_MATHS = re.compile(r"(?<!\\)[%&#]|\\\$$|\^\^|\\(input|include|write|open|read|csname|catcode)")

DIGITS, ROUGH_DIGITS = 7, 2
# What a page calls a column. The files keep the names of the JSON keys.
HEADINGS = {
    "J_change": "change in J",
    "J_error": "error in J",
    "J_ideal": "J without packets",
    "J_mean": "mean J",
    "J_simulated": "simulated J",
    "J_worst": "worst J",
    "S": "bill S",
    "abscissa": "rightmost real part",
    "ci_high": "95% high",
    "ci_low": "95% low",
    "disk_margin": "disk margin",
    "frequency_hz": "frequency (Hz)",
    "growth_rate": "growth rate",
    "high_frequency": "frequency at high",
    "hinf_norm": "H-infinity norm",
    "least_damping": "least damping",
    "low_frequency": "frequency at low",
    "scale_high": "delay margin",
    "stand_in": "margins of a stand-in",
}


def printable(text: object) -> str:
    """One line of text without control characters."""
    return _UNPRINTABLE.sub(" ", str(text))


def but_for_maths(escape: Callable[[str], str], text: str) -> str:
    """The text escaped, except for what stands between dollar signs and is plainly maths."""

    def is_maths(part: str) -> bool:
        balanced = part.count("{") == part.count("}")
        return part.isascii() and balanced and not _NO_MATHS.search(part)

    parts = enumerate(_MATHS.split(printable(text)))
    return "".join(part if place % 2 and is_maths(part) else escape(part) for place, part in parts)


def is_rough(column: str) -> bool:
    """An error needs fewer digits than the value it belongs to. After a colon is a user's name."""
    return column.endswith("_error") or bool(_ROUGH_COLUMN.search(column.partition(":")[0]))


def show(value: object, column: str = "", digits: int | None = None) -> str:
    if value is None or str(value) in ("nan", "<NA>"):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        kept = ROUGH_DIGITS if is_rough(column) else digits or DIGITS
        return f"{float(f'{value:.{kept}g}'):.{max(kept, 6)}g}"
    return printable(value)


def cells(frame: "pd.DataFrame", digits: int | None = None) -> list[list[str]]:
    return [
        [show(value, str(column), digits) for column, value in record.items()]
        for record in frame.to_dict("records")
    ]


def numeric_columns(frame: "pd.DataFrame") -> list[bool]:
    return [
        all(
            isinstance(value, numbers.Real) and not isinstance(value, bool)
            for value in frame[column].dropna().tolist()
        )
        for column in frame
    ]
