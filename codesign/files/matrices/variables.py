"""What every reader returns, and what the caller can tell it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from codesign.base import MAX_STATES, require_at_most
from codesign.errors import InputError
from codesign.files.reading import clipped
from codesign.model import KEYS

Array = NDArray[Any]
Shape = tuple[int, ...]

Cell = str | float

MAX_ENTRIES = 2_000_000  # chosen; of a log or a stack of matrices, such as 11 hours at 50 Hz
_MOST_LISTED = 12  # chosen, to keep a message readable


@dataclass(frozen=True)
class Expected:
    """What is known of a matrix before it is read; None is an unknown size.

    It only chooses between readings of an ambiguous table. `Problem` checks the shapes.
    """

    rows: int | None = None
    columns: int | None = None
    key: str = ""
    sliced: bool = False  # only a part will be taken, whose subscripts count every column

    @property
    def labels(self) -> bool:
        return self.key in KEYS and KEYS[self.key].kind in ("nodes", "names")

    @property
    def weight(self) -> bool:
        return self.key in ("Q", "R")

    def fits(self, shape: Shape) -> bool:
        if len(shape) != 2:
            return False
        if (self.labels or self.weight) and 1 in shape:
            return self.rows in (None, math.prod(shape))
        if self.labels or ((self.weight or self.key in ("A", "E", "Ak")) and shape[0] != shape[1]):
            return False
        return self.rows in (None, shape[0]) and self.columns in (None, shape[1])


def expected_for(
    key: str,
    n: int | None = None,
    m: int | None = None,
    p: int | None = None,
    signals: int | None = None,
) -> Expected:
    """What a field must look like with n states, m inputs and p measurements.

    `signals` counts the columns of K, where they are not the states.
    """
    sizes = {None: None, "state": n, "input": m, "measurement": p, "signal": signals or n}
    rows, columns = KEYS[key].shape if key in KEYS else (None, None)
    return Expected(sizes.get(rows), sizes.get(columns), key)


class Row(NamedTuple):
    number: int
    cells: list[Cell]


class CellTable(NamedTuple):
    """The cells of a sheet or a text table, before any meaning is given to them."""

    rows: list[Row]
    locate: Callable[[int, int], str]  # words a cell's place, from its row's number and column
    comma_locale: bool = False  # then 1,234 is likely 1.234
    name: str = ""  # of the variable, which may state a unit


@dataclass(frozen=True)
class Variable:
    """One item of a file. The shape is None if only reading tells; `fault` says why it cannot.

    `table` gives the cells, for a log or a list of links. `of_model` marks a part of a model
    object, whose other parts are known to belong with it.
    """

    shape: Shape | None
    read: Callable[[Expected], Array]
    fault: str | None = None
    table: Callable[[], CellTable] | None = None
    of_model: bool = False


Variables = Mapping[str, Variable]  # a file's only, nameless matrix is under ""


def held(array: Array, *, of_model: bool = False) -> Variable:
    return Variable(array.shape, lambda _: array, of_model=of_model)


def unreadable(fault: str, shape: Shape | None = None) -> Variable:
    """An item that spoils nothing unless it is asked for."""

    def refuse(_: Expected) -> Array:
        raise InputError(fault)

    return Variable(shape, refuse, fault)


def check_shape(shape: Shape) -> None:
    """Refuse a shape from a header before memory is taken for it."""
    advice = "; pick a page, as in (:,:,1)" if len(shape) == 3 else ""
    if len(shape) > 2 or min(shape, default=0) < 0:
        raise InputError(f"expected a matrix, found an array of {shape_text(shape)}{advice}")
    require_at_most("a side of the matrix", max(shape, default=1), MAX_STATES)


def check_size(shape: Shape) -> None:
    """As `check_shape`, but let a log or a stack pass: a part of it may be a matrix."""
    if len(shape) > 3 or min(shape, default=0) < 0 or math.prod(shape) > MAX_ENTRIES:
        check_shape(shape)


def shape_text(shape: Shape) -> str:
    return " x ".join(map(str, shape)) or "1 x 1"


def listing(variables: Variables) -> str:
    """Names with shapes, the largest first if not all can be shown."""
    names = list(variables)
    if len(names) > _MOST_LISTED:
        names.sort(key=lambda name: -math.prod(variables[name].shape or ()))
    shown = []
    for name in names[:_MOST_LISTED]:
        shape = variables[name].shape
        shown.append(clipped(name) + ("" if shape is None else f" ({shape_text(shape)})"))
    more = len(names) - len(shown)
    return (", ".join(shown) or "nothing") + (f" and {more} more" if more else "")
