"""The work behind each row. A worker can do any of it from a problem alone."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from codesign.analysis import DEFAULT_RTOL, RootSearch
from codesign.answers import stability_in_words
from codesign.cases import ONLY_SIMULATION, SDN_OUT, Case, Outage, leaves_out
from validate.stressing.table import StressRow

_UNCOUNTED = "The roots could not be counted."
_TWINNED = ("stable", "J", "least_damping", "disk_margin", "hinf_norm", "modes")


class RowDraft(NamedTuple):
    """An outage's row, with what the low-rank methods gave of its ideal loop."""

    row: StressRow
    outage: Outage
    search: RootSearch | None = None


def blank_row(case: Case) -> StressRow:
    return StressRow("nominal", "nominal") if case.point is None else StressRow("point", case.point)


def point_row(case: Case, rtol: float, *, with_norm: bool = True) -> StressRow:
    def row(case: Case) -> StressRow:
        return _with_margins(case, _analysed(case, blank_row(case), rtol), with_norm)

    return _beside(row(case), row(case.ideal)) if case.sampled and case.ideal else row(case)


def _with_margins(case: Case, row: StressRow, with_norm: bool) -> StressRow:
    if row.stable is None or case.too_large:
        return row
    if case.model.margins_left_out != case.model.left_out:
        whose = f"The margins are a stand-in's. {leaves_out(case.model.margins_left_out)}"
        row = replace(row, note=f"{row.note} {whose}".lstrip())
    damping = case.damping
    row = replace(
        row,
        least_damping=damping.least,
        least_damping_error=damping.error,
        damping_below=damping.band,
        modes=case.modes(),
    )
    if not row.stable:
        return replace(row, disk_margin=0.0, disk_margin_error=0.0, hinf_norm=math.inf)
    row = replace(row, disk_margin=case.disk.margin, disk_margin_error=case.disk.error)
    if not with_norm:
        return row
    reached, bound, frequency = case.hinf
    return replace(row, hinf_norm=bound, hinf_norm_error=bound - reached, hinf_frequency=frequency)


def blank_drafts(case: Case) -> list[RowDraft]:
    links = [
        RowDraft(StressRow("link", outage.name, source=link[0], target=link[1]), outage)
        for outage in case.link_outages
        if (link := outage.link)
    ]
    return [*links, RowDraft(StressRow("sdn", SDN_OUT.name), SDN_OUT)] if links else []


def low_rank_drafts(case: Case, rtol: float, *, with_roots: bool) -> list[RowDraft]:
    """Every link's stability and J from the ideal loop's response, if that loop is stable."""
    drafts, outages = blank_drafts(case), (case.ideal or case).low_rank_outages
    if outages is None:
        return drafts
    costs, errors = outages.costs(case.delay_model.true_cost(), rtol)
    searches = outages.root_searches() if with_roots else [None] * len(costs)
    for index, stable in enumerate(outages.stable.tolist()):
        if not math.isnan(stable):
            J, error = float(costs[index]), float(errors[index])
            row = replace(drafts[index].row, stable=bool(stable), J=J, J_error=error)
            drafts[index] = drafts[index]._replace(row=row, search=searches[index])
    return drafts


def outage_row(case: Case, draft: RowDraft, rtol: float) -> StressRow:
    """Finish a draft, by a fresh analysis only where the low-rank methods fell short."""
    rest, ideal = case.under(draft.outage), draft.row
    if rest.ideal is None:
        return _analysed(rest, draft.row, rtol)
    if ideal.stable is None or math.isnan(ideal.J):
        ideal = _analysed(rest.ideal, ideal, rtol)
    else:
        model = rest.delay_model
        abscissa = draft.search.abscissa(model.prepared) if draft.search else math.nan
        ideal = replace(
            ideal, abscissa=model.growth_rate()[0] if math.isnan(abscissa) else abscissa
        )
    if rest.sampled:
        return _beside(_analysed(rest, ideal, rtol), ideal)
    return _analysed(rest, ideal, rtol) if rest.limited else ideal


def _beside(row: StressRow, ideal: StressRow) -> StressRow:
    twins: dict[str, Any] = {f"{name}_ideal": getattr(ideal, name) for name in _TWINNED}
    return replace(row, abscissa=ideal.abscissa, **twins)


def _analysed(case: Case, row: StressRow, rtol: float) -> StressRow:
    """`rtol` is for a J over packets, which takes longer the finer it is."""
    stable, model = case.stable_by_analysis, case.model
    if not case.sampled:
        row = replace(row, abscissa=model.growth_rate()[0])
    if not stable:
        J = math.nan if stable is None and case.sampled else math.inf
        note = stability_in_words(case) if case.sampled or case.runaway else _UNCOUNTED
        note *= stable is None or case.runaway > 0
        return replace(row, stable=stable, J=J, J_error=J, note=note)
    (J, error), note = (
        model.cost(rtol if case.sampled else DEFAULT_RTOL),
        leaves_out(model.left_out),
    )
    if note:
        error, note = math.nan, f"{note} These figures are that model's."
        note = f"{ONLY_SIMULATION} {note}" if case.sampled else note
    return replace(row, stable=True, J=J, J_error=error, note=note)
