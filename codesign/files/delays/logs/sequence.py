"""From numbered packets, as they arrived, to a trace."""

import math

import numpy as np

from codesign.base import Matrix, require_at_most
from codesign.files.matrices import MAX_ENTRIES
from codesign.files.reading import note

_COUNTER = 2**16  # ICMP and RTP number their packets in 16 bits


def in_sending_order(
    packets: list[tuple[int, float]],
    *,
    first: int | None = None,
    count: int = 0,
    wraps: bool = True,
) -> Matrix:
    """The delay of each packet from `first` on, for at least `count` of them.

    `first` is passed over if the numbers would then run beyond a `count` that is given.
    A number that never comes, or comes only with NaN, is lost. Of duplicates, the quickest counts.
    """
    wraps = wraps and all(number < _COUNTER for number, _ in packets)
    delays: dict[int, float] = {}
    newest, duplicates, overtaken = None, 0, 0
    for number, delay in packets:
        if wraps and newest is not None:  # back by most of the counter is round, and so is forward
            turns = round((newest - number) / _COUNTER)
            number += _COUNTER * turns if turns > 0 or newest >= _COUNTER else 0
        if not math.isnan(delay):
            known = not math.isnan(delays.get(number, math.nan))
            duplicates += known
            overtaken += not known and newest is not None and number < newest
        delays[number] = float(np.fmin(delay, delays.get(number, math.nan)))
        newest = number if newest is None else max(newest, number)
    start, last = min(delays, default=0), max(delays, default=-1)
    if delays and first is not None and not 0 < count <= last - first:
        start = min(first, start)
    count = max(count, last - start + 1)
    require_at_most("the number of packets that the numbering spans", count, MAX_ENTRIES)
    trace = np.full(count, math.nan)
    trace[[number - start for number in delays]] = list(delays.values())
    if duplicates or overtaken:
        note(
            f"packets are in the order sent: {overtaken} came out of turn, "
            f"and {duplicates} came again and count once"
        )
    return trace
