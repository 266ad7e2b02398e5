"""The values of each swept key, checked before any work."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from codesign.errors import InputError, warn_of_input
from codesign.files import UNITS, naming, quantity, split_unit
from codesign.model import KEYS

MOST_POINTS = 1_000_000  # chosen: hours of work, and a gigabyte of rows
_ONE_NUMBER_WILL_DO = ("number", "count", "each", "jitter", "bound", "matrix")


def checked_grid(over: Mapping[str, Any], free: Iterable[str]) -> dict[str, tuple[Any, ...]]:
    """Each value once, in the order given. The `free` keys go to the user's function."""
    if not over:
        raise InputError("say what to sweep over, as in --over tau_o=20ms:10ms:100ms")
    if taken := over.keys() & {"J", "stable", "meets", "note"}:
        raise InputError(
            f"{min(taken)} is a column of the results, so nothing swept may be called so"
        )
    grid = {}
    for key, values in over.items():
        with naming(key):
            grid[key] = _axis(key, values, free=key in free)
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise _too_many(f"{count:,}")
    return grid


def rising(values: Sequence[Any]) -> list[int]:
    """The places of numbers from the least up. Other values stay in their order."""
    numeric = all(isinstance(value, int | float) for value in values)
    return sorted(range(len(values)), key=values.__getitem__ if numeric else int)


def _too_many(count: str) -> InputError:
    return InputError(f"that makes {count} points, and a sweep takes at most {MOST_POINTS:,}")


def _axis(key: str, values: Any, *, free: bool) -> tuple[Any, ...]:
    kind = "free" if free else KEYS[key].kind if key in KEYS else "number"
    if kind not in (*_ONE_NUMBER_WILL_DO, "choice", "free"):
        raise InputError("this key holds no number, so it cannot be swept")
    if isinstance(values, str):
        values = (
            re.split(r"[\s,;]+", values.strip("[] ")) if kind == "choice" else _read(key, values)
        )
    elif not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        values = [values]
    if isinstance(values, Sized) and len(values) > MOST_POINTS:
        raise _too_many(f"{len(values):,}")
    axis = [_entry(key, kind, value) for value in islice(values, MOST_POINTS + 1)]
    if not axis:
        raise InputError("there are no values to sweep over")
    return tuple({(type(value) is bool, _identity(value)): value for value in axis}.values())


def _identity(value: object) -> object:
    return value if isinstance(value, int | float | str) else id(value)


def _entry(key: str, kind: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if kind == "free":
        return value
    if kind == "choice":
        return KEYS[key].checked("each value", value, {})
    value = _number(key, value) if isinstance(value, str) else value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"each value must be a finite number, found {value!r}")
    return int(value) if kind == "count" and value == int(value) else value


def _number(key: str, text: str) -> float:
    value = quantity(text, UNITS.get(KEYS[key].unit or "") if key in KEYS else None)
    if not math.isfinite(value):
        raise InputError(f"each value must be a finite number, found {text!r}")
    return int(value) if key not in KEYS and text.strip().lstrip("+-").isdecimal() else value


def _read(key: str, text: str) -> list[float]:
    """Numbers with commas between, and ranges as MATLAB writes them: first:step:last."""
    tight = re.sub(r"\s*:\s*", ":", re.sub(r"(?<=[\d.])\s+(?=[^\W\d]|[%/])", "", text.strip("[] ")))
    words = [word.split(":") for word in re.split(r"[\s,;]+", tight) if word]
    numbers = iter(_with_shared_unit(key, [part for word in words for part in word]))
    values: list[float] = []
    for word in words:
        parts = list(islice(numbers, len(word)))
        values += parts if len(parts) == 1 else _range(":".join(word), parts)
    return values


def _with_shared_unit(key: str, texts: list[str]) -> list[float]:
    """In 10,20,50ms the unit is meant for all, or the last number would be the least."""
    numbers, units = [_number(key, text) for text in texts], [split_unit(t)[1] for t in texts]
    if len(texts) < 2 or not units[-1] or any(units[:-1]):
        return numbers
    shared = [_number(key, split_unit(text)[0] + units[-1]) for text in texts]
    if max(shared[:-1]) < shared[-1] < max(numbers[:-1]):
        warn_of_input(f"{key}: every value was taken to be in {units[-1]}")
        return shared
    return numbers


def _range(word: str, parts: list[float]) -> list[float]:
    """In decimals, so that 0.1:0.1:0.3 ends on the very float 0.3."""
    first, step, last = (
        Decimal(repr(x)) for x in (parts[0], parts[1] if parts[2:] else 1, parts[-1])
    )
    steps = math.floor((last - first) / step + Decimal("1e-9")) if step else 0
    if len(parts) > 3 or steps < 1:
        raise InputError(
            f"the range {word} is empty, or holds one number; write first:step:last, as in 1:0.5:3"
        )
    if steps >= MOST_POINTS:
        raise _too_many(f"{steps + 1:,}" if steps < 10**15 else f"{Decimal(steps):.1e}")
    kind = int if all(isinstance(part, int) for part in parts) else float
    return [kind(first + count * step) for count in range(steps + 1)]
