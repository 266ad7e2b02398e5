"""What an experienced reviewer would object to, although no requirement forbids it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from codesign.base import Deadline
from codesign.cases import Basis, Case, CaseTable, Criterion, Finding, idle_channels, leaves_out
from codesign.errors import OutOfTime
from validate.checks.requirements import remedy_for
from validate.checks.row import Check
from validate.verdict import Verdict

_LEAST_SHARE = 0.45  # chosen: of a trace's least delay, that a link's own should cover


class Cautions(NamedTuple):
    """`unexamined` holds the id of each criterion that the time limit came before."""

    sentences: tuple[str, ...] = ()
    unexamined: tuple[str, ...] = ()


def cautions_about(table: CaseTable, time_limit: float, checks: Iterable[Check] = ()) -> Cautions:
    """Sentences about a loop that is stable at [plant], each for the point where it is worst.

    What is not begun within `time_limit` seconds is left unexamined, and is a caution itself.
    """
    deadline, unexamined = Deadline(time_limit), list[Criterion]()
    sentences = [*_passes_on_a_stand_in(table, checks), *_remarks(table.nominal)]
    for criterion, threshold in table.advised:
        try:
            if finding := _objection(table, criterion, threshold, deadline):
                sentences.append(_worded(finding, table))
        except OutOfTime:
            unexamined.append(criterion)
    if unexamined:
        titles = ", ".join(criterion.title for criterion in unexamined)
        sentences.append(
            f"The time limit left these unexamined: {titles}. Raise it, or run `stress`."
        )
    return Cautions(tuple(sentences), tuple(criterion.id for criterion in unexamined))


def _objection(
    table: CaseTable, criterion: Criterion, threshold: float, deadline: Deadline
) -> Finding | None:
    """At a further point the quick question comes first, since most points will pass."""
    for case in table.cases.values():
        deadline.require()
        cell = table.cell(criterion, case, threshold, exact=case is table.nominal)
        if cell and not cell.holds:
            worst = table.worst(criterion, threshold)
            return None if worst is None or worst.holds else worst
    return None


def _worded(finding: Finding, table: CaseTable) -> str:
    criterion = finding.criterion
    if finding.holds is None or criterion.caution is None:
        return f"The check of {criterion.title!r} is not settled. {finding.sentence}".rstrip()
    whose = "That is the nearest exact model's figure. " * (
        finding.quantity.basis is Basis.STAND_IN
    )
    return f"{finding.sentence} {whose}{remedy_for(table.problem, criterion.caution.remedy)}"


def _passes_on_a_stand_in(table: CaseTable, checks: Iterable[Check]) -> Iterator[str]:
    passed = (row for row in checks if row.binding and row.verdict is Verdict.PASS)
    if names := ", ".join(row.name for row in passed if row.basis is Basis.STAND_IN):
        yield (
            f"These checks were made on a stand-in, and not on the loop that runs: {names}. "
            + leaves_out(table.margins_left_out)
        )


def _remarks(case: Case) -> Iterator[str]:
    """Where what the file says of the controller or the packets does not count in full."""
    yield from case.problem.open_loop.cautions
    if not case.sampled:
        return
    yield from idle_channels(sampled := case.sampled_loop)
    for remote, key, delay in ((False, "lan_trace", "tau_d"), (True, "sdn_trace", "tau_o")):
        trace = sampled.packets.channel(remote).trace
        given = [route.delay for route in sampled.built if route.remote == remote]
        # Half of it is right for a round trip that the signal makes only one way.
        if trace and given and max(given) < _LEAST_SHARE * (least := trace.quantiles(0)[0]):
            yield (
                f"No packet of {key} takes less than {least:.3g}, but the links' own delay is "
                f"{max(given):.3g}, and the trace adds only what exceeds its least. Raise {delay}."
            )
