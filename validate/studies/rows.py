"""One loop as one row, read from the table of cases and criteria."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from codesign.cases import (
    COST,
    CRITERIA,
    STABILITY,
    Case,
    CaseTable,
    Criterion,
    Finding,
    criterion,
    sentence,
    worst_of,
)
from codesign.errors import ComputationError, InputError, NoDesignError
from codesign.files import suggestion
from codesign.model import Problem, count_links

if TYPE_CHECKING:
    import pandas as pd

NOT_DONE = "Not done."
_IN_EVERY_ROW = ("stable", "J", "S")


class StudyRow(dict[str, Any]):
    """Its columns depend on the study. Each is also an attribute, as in `row.J`."""

    def __getattr__(self, column: str) -> Any:
        if column not in self:
            raise AttributeError(column)
        return self[column]


def blank_row(note: str) -> StudyRow:
    """Of a loop about which nothing is known."""
    return StudyRow(stable=None, J=math.nan, note=note)


def cause_of(error: Exception) -> str:
    known = isinstance(error, InputError | ComputationError | NoDesignError)
    return " ".join((str(error) if known else f"{type(error).__name__}: {error}").split())


def checked_measures(names: str | Iterable[str]) -> tuple[Criterion, ...]:
    """Criteria by their ids, or by the keys that require them."""
    known = {each.key: each for each in CRITERIA if each.key} | {each.id: each for each in CRITERIA}
    known["abscissa"] = STABILITY
    texts = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    words = [word for text in texts for word in str(text).replace(",", " ").split()]
    chosen = []
    for word in (word.replace("-", "_") for word in words if word not in _IN_EVERY_ROW):
        if word not in known:
            listed = f"; the measures are {', '.join(each.id for each in CRITERIA)}"
            ids = [each.id for each in CRITERIA]
            raise InputError(f"unknown measure {word!r}{suggestion(word, ids) or listed}")
        chosen.append(known[word])
    return tuple(dict.fromkeys(chosen))


def title_of(id: str) -> str:
    """A requirement by the key that states it."""
    return (found.key or found.title) if (found := criterion_of(id)) else id


def criterion_of(column: str) -> Criterion | None:
    known = any(each.id == column.partition(":")[0] for each in CRITERIA)
    return criterion(column) if known else None


def require_scenarios(measures: Iterable[Criterion], problems: Iterable[Problem]) -> None:
    wanted = next((each.figure for each in measures if each.figure), "")
    if wanted and not any(problem.scenarios for problem in problems):
        raise InputError(f"{wanted} is a figure of a response, so add [[scenarios]] to the problem")


def row_of(table: CaseTable, cases: Sequence[Case], measures: Iterable[Criterion]) -> StudyRow:
    """J is that of the first case. All else is the worst among the cases.

    Each requirement is a column too. A loop that is not stable in every case has no margins.
    """
    limits = {each: limit for each, limit in table.required if each is not STABILITY}
    stable, nominal = _stable_in_all(cases), cases[0]
    row = StudyRow(stable=stable, J=math.nan if nominal.stable is None else nominal.cost.value)
    row["J_error"] = nominal.cost.error if nominal.stable else math.nan
    if len(cases) > 1:
        unknown = math.inf if stable is False else math.nan
        row["J_worst"] = max(case.cost.value for case in cases) if stable else unknown
    findings, note = [], ""
    if not stable:
        case = next(case for case in cases if case.stable is stable)
        where = f" at the point {case.point!r}" * (len(cases) > 1 and case.point is not None)
        if stable is None:
            note = f"Stability is undecided{where}. {sentence(case.stability.detail)}".strip()
        elif where:
            note = f"It is unstable{where}."
    # The growth rate is there only on request: over packets it takes ten times as long as J.
    asked = (
        each for general in measures for each in (general, *general.by_scenario(table.problem))
    )
    for rule in dict.fromkeys([COST, *asked, *limits]):
        if stable or rule is STABILITY:
            findings.append(_worst(table, cases, rule, limits.get(rule, math.nan)))
            figure = findings[-1].quantity
            if rule is not COST:
                row |= {rule.id: figure.value, f"{rule.id}_error": figure.error}
    # A response's figure that is not the whole truth, or is missing, says why.
    doubts = (f for f in findings if f.criterion.figure and not f.quantity.high < math.inf)
    note = note or next((each.sentence for each in doubts), "")
    if STABILITY.id in row:
        row["abscissa"] = row[STABILITY.id]
    if any(case.simulated for case in cases):
        row["simulated"] = True
    if scope := next((each.quantity.scope for each in findings if each.quantity.scope), ""):
        row["scope"] = scope
    if left_out := dict.fromkeys(key for finding in findings for key in finding.left_out):
        row["left_out"] = " ".join(left_out)
    return StudyRow(row, note=note)


def _stable_in_all(cases: Sequence[Case]) -> bool | None:
    verdicts = [case.stable for case in cases]
    return False if False in verdicts else None if None in verdicts else True


def _worst(table: CaseTable, cases: Sequence[Case], criterion: Criterion, limit: float) -> Finding:
    cells = [cell for case in cases if (cell := table.cell(criterion, case, limit))]
    # With no limit to rank them by, a figure that was not found could be the worst.
    unknown = [cell for cell in cells if math.isnan(limit) and math.isnan(cell.quantity.value)]
    finding = worst_of(unknown or cells)
    assert finding is not None
    return finding


def network_columns(case: Case) -> dict[str, Any]:
    network, controller = case.problem.network, case.controller
    return {
        "n_off": count_links(network.links(controller.K)).n_off,
        "tau_d": controller.tau_d,
        "tau_o": controller.tau_o,
        "S": network.bill(*controller) if network.priced else math.nan,
    }


def squared(rows: Sequence[StudyRow]) -> tuple[StudyRow, ...]:
    """The rows, all with the same columns in the same order, and the note last."""
    layouts = sorted(dict.fromkeys(map(tuple, rows)), key=len, reverse=True)
    columns = sorted(dict.fromkeys(c for layout in layouts for c in layout), key="note".__eq__)
    blanks = {"simulated": False, "left_out": "", "scope": "", "note": "", "meets": None, "K": None}
    for row in rows:
        filled = {column: row.get(column, blanks.get(column, math.nan)) for column in columns}
        row.clear()
        row.update(filled)
    return tuple(rows)


def frame_of_rows(rows: Sequence[StudyRow]) -> "pd.DataFrame":
    import pandas as pd

    matrices = {column for row in rows for column, cell in row.items() if isinstance(cell, list)}
    unsaid = [] if any(row["note"] for row in rows) else ["note"]
    return pd.DataFrame(list(rows)).drop(
        columns=[*matrices, "abscissa", "scope", *unsaid], errors="ignore"
    )


def cautions_on(rows: Sequence[StudyRow]) -> list[str]:
    """What the figures leave out, or how much of chance they cover."""
    scopes = dict.fromkeys(row["scope"] for row in rows if row.get("scope"))
    drawn = [f"A figure of a response is sampled over random packets. {each}" for each in scopes]
    keys = dict.fromkeys(key for row in rows for key in row.get("left_out", "").split())
    text = (
        f"Some figures are of the nearest exact model, which leaves out {' and '.join(keys)}. "
        "The column left_out marks their rows."
    )
    return [text] * bool(keys) + drawn
