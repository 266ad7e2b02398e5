"""Storing today's results, and comparing them with the stored ones."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from codesign.base import Result, checked_progress, frame_of, whole_number
from codesign.cases import leaves_out
from codesign.errors import ComputationError, InputError, NoDesignError, warn_of_input
from codesign.files import PathLike, load
from validate.baseline.measures import CaseFindings, Measure, examine, upgraded
from validate.baseline.store import Store
from validate.verdict import Verdict, worst

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class BaselineRow:
    """One value of one case. What is missing is NaN, and `note` says why.

    A requirement that is not met has a row too, with its limit as `expected`.
    """

    case: str
    quantity: str
    obtained: float
    expected: float
    difference: float
    tolerance: float
    verdict: Verdict
    note: str = ""

    @property
    def detail(self) -> str:
        """The note, with the numbers if there are any."""
        if math.isnan(self.obtained) and math.isnan(self.expected):
            return self.note
        return f"obtained {self.obtained}, expected {self.expected}: {self.note}"


@dataclass(frozen=True)
class BaselineCheck(Result):
    verdict: Verdict
    summary: str
    rows: tuple[BaselineRow, ...]

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.rows)

    def _draw(self) -> "Figure":
        """How far each value has moved, in units of its tolerance."""
        from codesign.figures import intervals

        moved = ((f"{r.case}: {r.quantity}", r.difference / (r.tolerance or 1)) for r in self.rows)
        return intervals(
            "difference / tolerance", ((name, by, by - 1, by + 1) for name, by in moved)
        )


def update_baseline(
    baseline: PathLike,
    files: Iterable[PathLike] = (),
    *,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> BaselineCheck:
    """Store today's results for `files`, or for every stored case if none is given.

    Other cases are kept. Nothing is written unless every case could be worked out. A case that
    breaks its own requirements is stored, and fails. One for which no design is found fails too,
    and keeps what was stored for it.
    """
    store, report, seed = Store(baseline), checked_progress(progress), whole_number("seed", seed)
    names = store.names_of(files) or list(store.cases)
    if not names:
        raise InputError(f"{baseline}: name the problem files whose results it should store")
    problems, found = {name: load(store.file_of(name)) for name in names}, {}
    undesigned = []
    for name, problem in problems.items():
        report(name)
        try:
            found[name] = examine(problem, seed)
        except NoDesignError as error:
            undesigned.append(_no_design(name, error))
        else:
            store.cases[name] = _entries(name, found[name].measures)
    if found:
        store.write()
    values = [row for name in found for row in _compare(name, found[name], store.cases[name])]
    stored = f"Stored {len(values)} values of {counted(len(found), 'case')} in {baseline}."
    if unstable := _instability(found):
        warn_of_input(f"{unstable} It was stored all the same.")
    unmet = undesigned + _unmet_rows(found)
    return _result([*values, *unmet], stored, _first_fault(unmet), unstable, *_stand_ins(found))


def check(
    baseline: PathLike,
    files: Iterable[PathLike] = (),
    *,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> BaselineCheck:
    """Work out every stored case again, or only `files`, and compare with the baseline.

    A missing baseline, case or value fails, as does a NaN or a requirement that is not met.
    A damaged baseline raises InputError.
    """
    store, report, seed = Store(baseline), checked_progress(progress), whole_number("seed", seed)
    names = store.names_of(files) or list(store.cases)
    if not store.cases:
        row = remark(str(baseline), "baseline", "missing or empty; store one with --update")
        return _result([row], _first_fault([row]))
    rows, found = list[BaselineRow](), dict[str, CaseFindings]()
    for name in names:
        report(name)
        if name not in store.cases:
            rows.append(remark(name, "case", "not in the baseline; store it with --update"))
            continue
        try:
            found[name] = examine(load(store.file_of(name)), seed)
        except NoDesignError as error:
            rows.append(_no_design(name, error))
        except (InputError, ComputationError) as error:
            gone = not Path(store.file_of(name)).exists()
            advice = "; if that is meant, use --remove or --rename" if gone else ""
            rows.append(remark(name, "case", f"{error}{advice}"))
        else:
            rows += _compare(name, found[name], store.cases[name])
    changed = any(row.verdict is Verdict.FAIL and row.case in found for row in rows)
    advice = "If the change is meant, store it with --update." if changed else ""
    news = list(_news(rows, found))
    rows = _unmet_rows(found) + rows
    opening = _first_fault(rows) or (
        f"All {len(rows)} values of {counted(len(names), 'case')} "
        f"{'match or better' if any(row.note for row in rows) else 'match'} the baseline."
    )
    return _result(rows, opening, advice, _instability(found), *_stand_ins(found), *news)


def assert_matches_baseline(
    baseline: PathLike, files: Iterable[PathLike] = (), *, seed: int = 0
) -> None:
    """For pytest: raise AssertionError, with the rows that did not pass, unless `check` passes."""
    __tracebackhide__ = True
    result = check(baseline, files, seed=seed)
    if result.verdict is not Verdict.PASS:
        table = frame_of(row for row in result.rows if row.verdict is not Verdict.PASS)
        raise AssertionError(f"{result.summary}\n{table.to_string(index=False, float_format=str)}")


def remark(case: str, quantity: str, note: str, verdict: Verdict = Verdict.FAIL) -> BaselineRow:
    """A row with no numbers."""
    return BaselineRow(case, quantity, math.nan, math.nan, math.nan, math.nan, verdict, note)


def _no_design(case: str, error: NoDesignError) -> BaselineRow:
    """A search that was stopped says nothing of the case, and ends the whole command."""
    if error.stopped:
        raise error
    return remark(case, "case", str(error))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _entries(case: str, measures: Mapping[str, Measure]) -> dict[str, dict[str, float]]:
    for quantity, found in measures.items():
        if not (found.settled and math.isfinite(found.value + found.tolerance)):
            raise ComputationError(f"{case}: {quantity} could not be worked out, so none is stored")
    return {q: {"value": m.value, "tolerance": m.tolerance} for q, m in measures.items()}


def _stored_number(entry: object, key: str) -> float:
    value = entry.get(key) if isinstance(entry, dict) else None
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


def _compare(case: str, findings: CaseFindings, stored: object) -> list[BaselineRow]:
    stored, needed = upgraded(stored if isinstance(stored, dict) else {})
    measures, rows = findings.measures, []
    for quantity in {**measures, **stored}:
        if quantity not in stored and quantity not in needed:
            continue
        found = measures.get(quantity, Measure(math.nan, math.nan))
        expected = _stored_number(stored.get(quantity), "value")
        tolerance = found.tolerance + _stored_number(stored.get(quantity), "tolerance")
        difference, verdict, note = found.value - expected, Verdict.FAIL, ""
        if math.isnan(found.value):
            note = "no longer has a value"
        elif math.isnan(expected + tolerance):
            note = "has no value in the baseline"
        elif abs(difference) > tolerance:
            note = f"changed by {100 * difference / abs(expected):+.3g}%" if expected else "changed"
            if found.may_fall and difference < 0:
                verdict, note = Verdict.PASS, f"{note}, which is better"
        elif found.settled:
            verdict = Verdict.PASS
        else:
            verdict, note = Verdict.INCONCLUSIVE, "the simulation did not reach its tolerance"
        rows.append(
            BaselineRow(case, quantity, found.value, expected, difference, tolerance, verdict, note)
        )
    return rows


def _unmet_rows(found: Mapping[str, CaseFindings]) -> list[BaselineRow]:
    return [
        BaselineRow(
            case,
            unmet.name,
            unmet.value,
            unmet.reference,
            unmet.value - unmet.reference,
            unmet.tolerance,
            unmet.verdict,
            f"the file's own requirement is not met. {unmet.advice}",
        )
        for case, findings in found.items()
        for unmet in findings.unmet
    ]


def _first_fault(rows: list[BaselineRow]) -> str:
    verdict = worst(row.verdict for row in rows)
    off = [row for row in rows if row.verdict is not Verdict.PASS]
    if not off:
        return ""
    first = next(row for row in off if row.verdict is verdict)
    return (
        f"{counted(len(off), 'row')} did not pass. The first is {first.case}, "
        f"{first.quantity}: {first.note.removesuffix('.')}."
    )


def _instability(found: Mapping[str, CaseFindings]) -> str:
    names = ", ".join(case for case, findings in found.items() if not findings.stable)
    return names and f"The loop is unstable, or not proved stable, in {names}."


def _stand_ins(found: Mapping[str, CaseFindings]) -> Iterator[str]:
    for case, findings in found.items():
        if findings.left_out:
            yield f"Some checks of {case} were made on a stand-in. {leaves_out(findings.left_out)}"


def _news(rows: list[BaselineRow], found: Mapping[str, CaseFindings]) -> Iterator[str]:
    """What passes, but is worth storing."""
    for row in rows:
        if row.note and row.verdict is Verdict.PASS:
            yield f"{row.quantity} of {row.case} {row.note}; --update stores that."
    compared = {(row.case, row.quantity) for row in rows}
    new = {q: None for case in found for q in found[case].measures if (case, q) not in compared}
    if new:
        yield f"The baseline has nothing to compare for {', '.join(new)}; --update stores them."


def _result(rows: list[BaselineRow], *sentences: str) -> BaselineCheck:
    summary = " ".join(filter(None, sentences))
    return BaselineCheck(worst(row.verdict for row in rows), summary, tuple(rows))
