"""Losses that a table marks in a column of their own, whatever it puts in place of their time."""

import re
import unicodedata

from codesign.files.delays.records import Column, Records, is_missing
from codesign.files.matrices import Cell, Row
from codesign.files.numerals import is_number, split_unit
from codesign.files.reading import clipped, note

_LOST = re.compile(r"time[d _-]*out|\blost\b|dropped|unreach|fail|expired|no[ _-]?(reply|answer)")
_ARRIVED = re.compile(r"ok|success(ful)?|succeeded|received|reply|alive|up")
_LOST_FLAG = r"(is|was|packet|pkt)?[ _]?(lost|loss|drop(ped)?|timed?[ _]?out|failed)"
_ARRIVED_FLAG = r"(is|was|ping)?[ _]?(ok|success|succeeded|received|replied|reachable|alive)"
_STATUS = r"(.*[ _])?(status|state|result|outcome)([ _]?code)?"
_YES, _NO = {"1", "true", "yes"}, {"0", "false", "no"}
_MOST_STATUSES = 8  # chosen; a column with more values names something else


def without_lost_times(records: Records, delays: Column) -> tuple[Records, bool]:
    """The table with no time for a packet marked as lost, and whether any column marks them."""
    times = [records.cell(row, delays) for row in records.rows]
    for column in records.columns:
        words = [_word(records.cell(row, column)) for row in records.rows]
        if column == delays or (marks := _marks(records, column, words, times)) is None:
            continue
        rows = [
            _emptied(row, delays) if word in marks else row
            for row, word in zip(records.rows, words, strict=True)
        ]
        if rows != records.rows:
            said = clipped(", ".join(map(repr, sorted(marks))), 100)
            note(f"a packet is lost where {column} says {said}, whatever its time")
        return Records(records.columns, rows, records.table), True
    return records, False


def _marks(
    records: Records, column: Column, words: list[str], times: list[Cell]
) -> set[str] | None:
    """The values that mean a loss, or None if this is no column of statuses."""
    values = set(words)
    if len(values) > _MOST_STATUSES:
        return None
    for flag, meaning in ((_LOST_FLAG, _YES), (_ARRIVED_FLAG, _NO)):
        if column in records.called(flag) and values <= _YES | _NO | {""}:
            return values & meaning
    arrived = set(filter(_ARRIVED.fullmatch, values))
    if arrived and column in records.called(_STATUS):
        return values - arrived - {""}
    if lost := set(filter(_LOST.search, values)):
        return lost
    # In any language or code: one value beside every time, and only others beside a 0 or less.
    timed = [_is_positive(time) for time in times]
    usual = {word for word, has_time in zip(words, timed, strict=True) if has_time}
    others = {word for word, has_time in zip(words, timed, strict=True) if not has_time}
    return others if len(usual) == 1 < sum(timed) and others and not usual & others else None


def _word(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else f"{cell:g}"
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".!")


def _is_positive(time: Cell) -> bool:
    if is_missing(time) or not isinstance(time, str):
        return not is_missing(time) and float(time) > 0
    digits = split_unit(time)[0]
    return not is_number(digits) or re.match(r"[+0.,]*[1-9]", digits) is not None


def _emptied(row: Row, column: Column) -> Row:
    return Row(row.number, ["" if at == column.place else x for at, x in enumerate(row.cells)])
