"""A log as runs of one program, each of which is held to its own summary."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from codesign.base import Matrix, require_at_most
from codesign.errors import InputError
from codesign.files.matrices import MAX_ENTRIES
from codesign.files.numerals import SECONDS, scaled
from codesign.files.reading import note

DECIMAL = r"\d+(?:[.,]\d+)?"

Test = Callable[[str], object]


class Tally(NamedTuple):
    """What a run's summary says."""

    sent: int
    received: int

    @classmethod
    def of(cls, sent: str, received: str) -> "Tally":
        require_at_most("the number of packets in the summary", int(sent), MAX_ENTRIES)
        return cls(int(sent), int(received))


def seconds(number: str, unit: str = "ms") -> float:
    """A unit that is translated or garbled is ms, the only one that ping prints."""
    return scaled(float(number.replace(",", ".")), SECONDS.get(unit, SECONDS["ms"]))


def split_runs(lines: list[str], *, opens: Test, goes_on: Test, ends: Test) -> list[list[str]]:
    """A run begins at a line that `opens`, or at one that `goes_on` after one that `ends`."""
    runs: list[list[str]] = [[]]
    ended = False
    for line in lines:
        if opens(line) or (ended and goes_on(line)):
            runs.append([])
            ended = False
        runs[-1].append(line)
        ended = ended or bool(ends(line))
    return runs


def joined(traces: Iterable[Matrix]) -> Matrix:
    runs = [trace for trace in traces if len(trace)]
    if len(runs) > 1:
        note(f"the file holds {len(runs)} runs, which were joined")
    return np.concatenate([[], *runs])


def confirmed(trace: Matrix, tally: Tally | None, refusals: int = 0) -> Matrix:
    """`refusals` counts the losses that the summary may take for answers."""
    replies = int(np.isfinite(trace).sum())
    if tally is None:
        if len(trace):
            note("the log has no summary, so packets lost after its last line are not counted")
    elif not replies and tally.received > refusals:
        raise InputError(
            f"the summary tells of {tally.received} replies, but no line gives the time of one; "
            "measure again with a line for each packet, without an option such as -q"
        )
    elif len(trace) != tally.sent:
        raise _disagreement(f"{tally.sent} packets were sent", len(trace))
    elif not replies <= tally.received <= replies + refusals:
        raise _disagreement(f"{tally.received} replies came", replies)
    return trace


def _disagreement(claim: str, found: int) -> InputError:
    return InputError(
        f"the summary says that {claim}, but {found} are in the log; give the whole log, "
        "or delete the summary to use the lines as they stand"
    )
