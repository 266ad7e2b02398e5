"""A table of delays and their chances."""

import math

from codesign.errors import InputError
from codesign.files.delays.records import note_seconds, open_table, read_records, split_stated_unit
from codesign.files.numerals import PERCENT, SECONDS
from codesign.files.references import Folder


def read_jitter(reference: str, folder: Folder) -> float | list[tuple[float, float]]:
    """One number, or a [delay, chance] for each row."""
    reference, unit = split_stated_unit(reference)
    with folder.opened(reference) as (variables, name):
        table, column = open_table(variables, name, "jitter")
        records = read_records(table)
        if column or (len(records.columns) != 2 and len(records.columns) * len(records.rows) != 1):
            raise InputError(
                "expected one number, or a whole table of two columns, delay and chance; "
                "a list of measured delays is a trace"
            )
        likely = records.called(r"chance|prob\w*|p|share|weight|counts?|freq\w*|packets|n")
        times, *chances = sorted(records.columns, key=lambda column: column in likely)
        delays, stated = records.numbers(times, SECONDS, unit)
        if not stated:
            note_seconds(reference)
        shares = records.numbers(chances[0], PERCENT)[0] if chances else [1.0]
        for row, pair in zip(records.rows, zip(delays, shares, strict=True), strict=True):
            if math.isnan(sum(pair)):
                raise records.fault(row, times, "the row needs both a delay and its chance")
        return list(zip(delays, shares, strict=True)) if chances else delays[0]
