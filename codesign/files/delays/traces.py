"""Measured traces: the delay of each packet in the order sent, and NaN for each that was lost."""

import math
from pathlib import Path

import numpy as np

from codesign.base import Matrix
from codesign.errors import InputError
from codesign.files.delays.logs import in_sending_order, read_log, refuse_other_log
from codesign.files.delays.records import (
    Column,
    Records,
    note_seconds,
    open_table,
    read_records,
    split_stated_unit,
)
from codesign.files.delays.statuses import without_lost_times
from codesign.files.matrices import CellTable, Row
from codesign.files.numerals import SECONDS
from codesign.files.reading import caveat, naming, note, read_text
from codesign.files.references import Folder, split_reference
from codesign.model import Trace

_DELAY = r".*(rtt|delay|latency|ping|round.?trip|owd).*"
_NUMBER = r"[ _.]?(n|no|nr|num|number|id)?"
_SEQUENCE = rf"((icmp|packet|pkt)?[ _.]?seq(uence)?|packet|pkt){_NUMBER}"
_SENT = r"(.*[ _.])?(sen[dt]|tx).*"
_CLOCK = r".*(time|stamp).*|t|ts|.*[ _](at|ts)"
# Chosen: a sender is steady if few of its steps are this far from a whole number of periods.
_SLIP, _UNSTEADY = 0.25, 0.1
_LONGEST_LIKELY = 1.0  # chosen, in seconds; a larger median is more likely in milliseconds


def read_trace(reference: str, folder: Folder) -> Matrix:
    """From a program's log, a column of a table, or a vector. A note says what was read."""
    reference, unit = split_stated_unit(reference)
    file, name = split_reference(reference)
    with naming(folder.shown(reference)):
        text = _text(folder.locate(file))
        if (delays := read_log(text, name)) is not None:
            if unit not in ("", "ms"):
                raise InputError("a log states its own unit; give only the file's name")
            return _told(delays, "the times in the log, which are round trips,")
    try:
        return _from_table(reference, unit, folder)
    except InputError:
        if not name:
            with naming(folder.shown(reference)):
                refuse_other_log(text)
        raise


def _from_table(reference: str, unit: str, folder: Folder) -> Matrix:
    with folder.opened(reference) as (variables, name):
        table, name = open_table(variables, name, "trace")
        records = read_records(_as_column(table))
        file = split_reference(reference)[0]
        column = records.column(name) if name else _only_delays(records, file)
        records, has_statuses = without_lost_times(records, column)
        values, stated = records.numbers(column, SECONDS, unit)
        delays = _in_order(records, column, values)
        if not stated:
            _take_as_seconds(delays, reference)
        if not has_statuses and (zeros := values.count(0)):
            caveat(
                f"the time is exactly 0 for {zeros:,} of the packets, which count as the fastest; "
                "if 0 stands for a timeout, write NaN in its place"
            )
        return _told(delays, f"the times in {column}, whether one way or round trips,")


def _text(path: Path) -> str:
    try:
        return read_text(path)[0]
    except InputError as error:
        if path.suffix.lower() in (".pcap", ".pcapng", ".cap"):
            raise InputError(
                "this is a packet capture, in a format that is not read; "
                "export a table with the delay of each packet"
            ) from error
        return ""  # the reader of its format has more to say


def _as_column(table: CellTable) -> CellTable:
    """A lone row is a list of packets too."""
    if len(table.rows) != 1:
        return table
    ((number, cells),) = table.rows
    rows = [Row(place, ["NaN" if cell == "" else cell]) for place, cell in enumerate(cells)]
    return table._replace(rows=rows, locate=lambda place, _: table.locate(number, place))


def _only_delays(records: Records, file: str) -> Column:
    for likely in (records.columns, records.called(_DELAY)):
        if len(likely) == 1:
            return likely[0]
    example = (records.called(_DELAY) or records.columns)[-1]
    pairs = len(records.columns) == 2 and not example.heading
    raise InputError(
        f"name the column of delays, as in {file}:{example.heading or example.place + 1}; "
        f"the columns are {records}" + "; for decimal commas, add a header such as rtt_ms" * pairs
    )


def _in_order(records: Records, column: Column, values: list[float]) -> Matrix:
    """By the packets' numbers where a column has them; otherwise each row is the next packet."""
    for counter in records.called(_SEQUENCE):
        numbers = records.numbers(counter, {})[0] if counter != column else [math.nan]
        if all(number.is_integer() for number in numbers):
            return in_sending_order(list(zip(map(int, numbers), values, strict=True)))
        note(f"{counter} does not number every packet, so each row was taken as the next one")
    clocks = [c for c in records.columns if c.unit in SECONDS or c in records.called(_CLOCK)]
    for clock in (*records.called(_SENT), *records.called(_CLOCK)):
        if clock != column and clock in clocks and (times := _times(records, clock)) is not None:
            return _by_clock(times, np.array(values), clock, clock in records.called(_SENT))
    numbers = [row.number for row in records.rows]
    if len(records.columns) == 1 and numbers and numbers[-1] - numbers[0] >= len(numbers):
        note("empty rows were skipped; write NaN for a packet that was lost")
    return np.array(values)


def _times(records: Records, clock: Column) -> Matrix | None:
    try:
        sent = np.array(records.numbers(clock, SECONDS)[0])
    except InputError:  # such as dates
        return None
    return sent if len(sent) > 2 and np.isfinite(sent).all() else None


def _by_clock(times: Matrix, delays: Matrix, clock: Column, of_sending: bool) -> Matrix:
    """Times of sending put packets in order, and show gaps where they are regular.

    Any other clock may tell when replies came, so a gap in it may be a long delay.
    """
    steps = np.diff(np.sort(times))
    period = float(np.median(steps))
    if period == 0:  # too coarse to tell packets apart
        return delays
    counts = np.rint(steps / period)
    steady = of_sending and np.mean(np.abs(steps / period - counts) > _SLIP) <= _UNSTEADY
    if gaps := int(np.sum(counts > 1)):
        doubt = "is not evenly spaced" if of_sending else "may not be the time of sending"
        outcome = "counted as lost packets" if steady else f"not counted as losses, as it {doubt}"
        note(f"the gaps in {clock}, {gaps} in all, were {outcome}")
    if not of_sending:
        return delays
    numbers = np.empty(len(times), dtype=int)
    numbers[np.argsort(times, kind="stable")] = np.cumsum(
        [0, *np.maximum(counts * steady, steps > 0)]
    )
    return in_sending_order(list(zip(numbers.tolist(), delays.tolist(), strict=True)), wraps=False)


def _take_as_seconds(delays: Matrix, reference: str) -> None:
    median = 0.0 if np.isnan(delays).all() else float(np.nanmedian(delays))
    if median > _LONGEST_LIKELY:
        raise InputError(
            f"no unit is stated, and a median of {median:g} s is unlikely; "
            f'write "{reference} in ms" or "{reference} in s"'
        )
    note_seconds(reference)


def _told(delays: Matrix, times: str) -> Matrix:
    lost = int(np.isnan(delays).sum())
    if lost == len(delays):
        raise InputError(f"the trace has no replies, among {lost} packets")
    trace = Trace(delays)
    least, median, high, most = (f"{1e3 * x:.4g}" for x in trace.quantiles(0, 0.5, 0.99, 1))
    correlation = (
        "" if math.isnan(trace.correlation) else f", lag-1 correlation {trace.correlation:.2f}"
    )
    note(
        f"read {len(delays):,} packets, {lost:,} lost ({trace.loss:.1%}): least {least} ms, median "
        f"{median} ms, 99% within {high} ms, most {most} ms{correlation}; {times} are not halved, "
        "and each packet adds its time less the least to its link's delay"
    )
    return delays
