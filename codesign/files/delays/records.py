"""Tables with a record in each row and a name over each column, and the units that they state."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from codesign.errors import InputError
from codesign.files.matrices import (
    Cell,
    CellTable,
    Expected,
    Row,
    Variables,
    listing,
    split_subscripts,
    trimmed,
)
from codesign.files.numerals import (
    PERCENT,
    SECONDS,
    Units,
    ambiguous_comma,
    decimal_mark,
    is_number,
    scaled,
    split_unit,
    to_float,
    unit_size,
)
from codesign.files.reading import caveat, clipped, note, suggestion
from codesign.files.references import spelt

_MISSING = re.compile(
    r"|nan|n/?a|#N/A|null|none|\*|-+|inf(inity)?|lost|loss|drop(ped)?|(request )?time[d ]*out\.?",
    re.IGNORECASE,
)
_UNIT = f"(?i:{'|'.join((*SECONDS, *PERCENT, 'percent', 'km'))})"
_HEADINGS = (  # a name and its unit: rtt (ms), rtt_ms, rtt/ms, rtt in ms, rttMs
    re.compile(rf"(.*?)\s*[(\[]\s*(?:in )?({_UNIT}|min|h|m)\s*[)\]]", re.DOTALL),
    re.compile(rf"(.*?)(?:^|[\s_/.,-]+(?:in[\s_])?|(?<=[a-z])(?=[A-Z]))({_UNIT})", re.DOTALL),
)
_MOST_TITLES = 50  # chosen; rows above the header


class Column(NamedTuple):
    """`name` is the heading less its `unit`; `heading` is as written."""

    place: int
    heading: str = ""
    name: str = ""
    unit: str = ""

    def __str__(self) -> str:
        return f"column {self.heading or self.place + 1}"


@dataclass(frozen=True)
class Records:
    columns: list[Column]
    rows: list[Row]
    table: CellTable

    def cell(self, row: Row, column: Column) -> Cell:
        return row.cells[column.place] if column.place < len(row.cells) else ""

    def called(self, pattern: str) -> list[Column]:
        return [c for c in self.columns if re.fullmatch(pattern, c.name, re.IGNORECASE)]

    def column(self, name: str) -> Column:
        """By its heading, with or without the unit, or by its number from 1."""
        for found in (
            [column for column in self.columns if column.heading == name],
            [column for column in self.columns if plain(name) == plain(column.heading)],
            [column for column in self.columns if plain(name) == plain(column.name)],
            [column for column in self.columns if name == str(column.place + 1)],
        ):
            if len(found) > 1:
                raise InputError(
                    f"{len(found)} columns are called {name!r}; name one by its number"
                )
            if found:
                return found[0]
        headings = [column.heading for column in self.columns]
        raise InputError(
            f"there is no column {clipped(name)!r} among {self}{suggestion(name, headings)}"
        )

    def __str__(self) -> str:
        return clipped(", ".join(c.heading or str(c.place + 1) for c in self.columns), 300)

    def numbers(self, column: Column, units: Units, unit: str = "") -> tuple[list[float], bool]:
        """The column in plain units with NaN for a gap, and whether each number stated its unit.

        `unit` is the one that the reference gives, for a table that states none.
        """
        if unit and column.unit and unit_size(unit, units) != unit_size(column.unit, units):
            raise InputError(f"{column} is in {column.unit}, but the reference says {unit}")
        cells = [self.cell(row, column) for row in self.rows]
        parts = [split_unit(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
        mark, unsure = decimal_mark(x for x, _ in parts if isinstance(x, str) and is_number(x))
        if unsure and mark == "," and not self.table.comma_locale:
            raise ambiguous_comma(unsure)
        if unsure and self.table.comma_locale:
            note(f"read {unsure} as a decimal fraction, not as {unsure.replace(mark, '')}")
        sizes: dict[str, Decimal | None] = {"": Decimal(1)}
        values, stated = [], True
        for row, cell, (digits, own) in zip(self.rows, cells, parts, strict=True):
            if is_missing(cell):
                values.append(math.nan)
                continue
            name = own or unit or column.unit
            if (size := sizes.get(name) or sizes.setdefault(name, unit_size(name, units))) is None:
                raise self.fault(row, column, f"{name!r} is no unit that fits here")
            if isinstance(digits, str) and not is_number(digits):
                raise self.fault(row, column, f"{clipped(str(cell))!r} is not a number")
            value = to_float(digits, mark) if isinstance(digits, str) else digits
            if value < 0:
                raise self.fault(row, column, f"{cell} is negative; leave a missing value empty")
            values.append(scaled(value, size))
            stated &= bool(name) or value == 0
        return values, stated

    def fault(self, row: Row, column: Column, message: str) -> InputError:
        return InputError(f"{self.table.locate(row.number, column.place)}: {message}")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def is_missing(cell: Cell) -> bool:
    return (
        _MISSING.fullmatch(cell) is not None if isinstance(cell, str) else not math.isfinite(cell)
    )


def is_quantity(cell: Cell) -> bool:
    """A number, perhaps with a unit."""
    return not isinstance(cell, str) or is_number(split_unit(cell)[0])


def split_stated_unit(reference: str) -> tuple[str, str]:
    """ "log.csv:rtt" and "ms" for "log.csv:rtt in ms"."""
    stated = re.fullmatch(r"(.*\S)\s+in\s+(\w+)\s*", reference, re.DOTALL)
    return (stated[1], stated[2]) if stated and unit_size(stated[2], SECONDS) else (reference, "")


def note_seconds(reference: str) -> None:
    caveat(
        "no unit is stated, so the delays were taken as seconds; "
        f'for milliseconds, write "{reference} in ms"'
    )


def open_table(variables: Variables, name: str | None, key: str) -> tuple[CellTable, str | None]:
    """The table that a name points into, and what is left of the name: a column, or nothing."""
    listed, column = list(variables), None
    if name and name not in variables and "!" in name:
        name, _, column = name.rpartition("!")
    # In delay(ms) the brackets hold a unit, since no variable is called delay.
    whole, subscripts = split_subscripts(name or "")
    sliced = subscripts and whole.casefold() in ("", *map(str.casefold, listed))
    if name is None or (name not in variables and len(listed) == 1 and not sliced):
        if len(listed) != 1 and key not in listed:
            raise InputError(f"name a variable after a colon; the file holds {listing(variables)}")
        name, column = key if key in listed else listed[0], name
    variable = variables[spelt(variables, name)]
    if variable.table:
        return variable.table(), column
    array = variable.read(Expected())
    if array.ndim > 2 or array.dtype.kind not in "iufU":
        raise InputError(f"{name or 'the array'} must be a list or a table of real numbers")
    array = np.atleast_2d(array if array.dtype.kind == "U" else array.astype(float))
    rows = [Row(number, cells) for number, cells in enumerate(array.tolist(), 1)]
    return CellTable(rows, lambda row, place: f"row {row}, column {place + 1}", name=name), column


def read_records(table: CellTable) -> Records:
    """Find the header, past any titles, and a row of units under it."""
    rows = [Row(number, kept) for number, cells in table.rows if (kept := trimmed(cells))]
    if not rows:
        raise InputError("the table is empty")
    header, start = _header(rows)
    for number, cells in rows[: start - bool(header)]:
        words = " ".join(str(cell) for cell in cells if cell != "")
        note(f"skipped row {number}, which is text: {clipped(words)!r}")
    units = rows[start].cells if header and start < len(rows) and are_units(rows[start]) else []
    # A header that comes again is where two logs were joined.
    body = [row for row in rows[start + bool(units) :] if row.cells != header]
    while len(header) > 1 and len(body) > 1 and _is_footer(body[-1], body[0]):
        note(f"skipped row {body[-1].number}, which is text: {clipped(str(body.pop().cells[0]))!r}")
    for number, cells in body:
        if len(cells) > len(header) > 0:
            raise InputError(
                f"row {number} has {len(cells)} cells under {len(header)} names; name every "
                "column, and do not use the comma both between cells and within numbers"
            )
    filled = {place for _, cells in body for place, cell in enumerate(cells) if cell != ""}
    if not header and len(filled) == 1:
        return Records([column_headed(min(filled), table.name)], body, table)
    columns = [
        column_headed(
            place, *("".join(map(str, row[place : place + 1])) for row in (header, units))
        )
        for place in sorted(filled | {place for place, cell in enumerate(header) if cell != ""})
    ]
    return Records(columns, body, table)


def _header(rows: list[Row]) -> tuple[list[Cell], int]:
    """The names, if any, and the place of the next row. Above them, all rows start with text."""
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    header: list[Cell] = []
    start = 0
    for place, row in enumerate(rows[:_MOST_TITLES]):
        cells = [cell for cell in row.cells if cell != ""]
        names_delays = any(re.fullmatch("rtt|delay|latency", plain(str(x))) for x in cells)
        heads = names_delays or _states_unit(cells)  # "lost" may head a column
        wordy = not any(is_quantity(x) or str(x).endswith("!") for x in cells)
        wordy &= heads or not any(map(is_missing, cells))
        if is_quantity(cells[0]) or is_missing(cells[0]) or (header and are_units(row)):
            break
        # A title may look like the header of a narrow table, but it seldom states a unit.
        doubted = _states_unit(cells) or (len(header) <= 2 and not _states_unit(header))
        if wordy and len(row.cells) >= max(len(header) + (not doubted), min(usual, 2)):
            header, start = row.cells, place + 1
        elif header:
            break
        elif wordy and start == place:
            start += 1
    return header, start


def _states_unit(cells: list[Cell]) -> bool:
    headings = (column_headed(0, str(cell)) for cell in cells if not re.search(r"\d", str(cell)))
    return any(heading.unit for heading in headings)


def _is_footer(last: Row, first: Row) -> bool:
    """Text where the rows above have a number, or a row that sums them up."""
    word = str(last.cells[0])
    if re.fullmatch(r"(total|sum|mean|average|median|min|max)\W*", word, re.IGNORECASE):
        return True
    lone = len(last.cells) == 1 and not is_missing(word)
    return lone and (
        not re.search(r"\w", word) or (is_quantity(first.cells[0]) and not is_quantity(word))
    )


def are_units(row: Row) -> bool:
    words = [str(cell).strip("()[] ") for cell in row.cells]
    dashes = words.count("-") > max(1, len(words) - 2)
    timed = dashes or any(unit_size(word, SECONDS) for word in words)
    return timed and not any(is_quantity(word) and word != "1" for word in words)


def column_headed(place: int, heading: str, unit: str = "") -> Column:
    """`unit` is the cell under the heading, in a table with a row of units."""
    for pattern in _HEADINGS:
        if parts := pattern.fullmatch(heading):
            return Column(place, heading, parts[1], parts[2].lower().replace("percent", "%"))
    return Column(place, heading, heading, unit.strip("()[] -1"))
