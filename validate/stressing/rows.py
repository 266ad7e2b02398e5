"""The work behind each row. A worker can do any of it from a problem alone."""

import math
from dataclasses import replace
from typing import NamedTuple

from codesign.analysis import ONLY_SIMULATION, RootSearch, packet_cost
from codesign.cases import Assessment, link_name
from validate.stressing.table import StressRow


class RowDraft(NamedTuple):
    """An outage's row, with what the low-rank methods gave of it. `link` is None for the SDN."""

    row: StressRow
    link: int | None
    search: RootSearch | None = None


def point_row(loop: Assessment, row: StressRow, *, with_norm: bool = True) -> StressRow:
    row = _analysed(loop, row)
    if loop.stable is None:
        return row
    damping = loop.damping
    row = replace(
        row,
        least_damping=damping.least,
        least_damping_error=damping.error,
        damping_below=damping.band,
        modes=loop.modes(),
    )
    if not loop.stable:
        return replace(row, disk_margin=0.0, disk_margin_error=0.0, hinf_norm=math.inf)
    row = replace(row, disk_margin=loop.disk.margin, disk_margin_error=loop.disk.error)
    if not with_norm:
        return row
    reached, bound, frequency = loop.hinf
    return replace(row, hinf_norm=bound, hinf_norm_error=bound - reached, hinf_frequency=frequency)


def blank_drafts(loop: Assessment) -> list[RowDraft]:
    rows = (
        StressRow("link", link_name(link), source=link[0], target=link[1]) for link in loop.links
    )
    links = [RowDraft(row, index) for index, row in enumerate(rows)]
    return [*links, RowDraft(StressRow("sdn", "all SDN links"), None)] if links else []


def low_rank_drafts(loop: Assessment, rtol: float, *, with_roots: bool) -> list[RowDraft]:
    """Every link's stability and J from the whole loop's response, if that loop is stable."""
    drafts = blank_drafts(loop)
    if not (loop.stable and drafts):
        return drafts
    outages = loop.outages
    costs, errors = outages.costs(loop.cost, rtol)
    searches = outages.root_searches() if with_roots else [None] * len(costs)
    for index, stable in enumerate(outages.stable.tolist()):
        if not math.isnan(stable):
            J, error = float(costs[index]), float(errors[index])
            row = replace(drafts[index].row, stable=bool(stable), J=J, J_error=error)
            drafts[index] = RowDraft(row, index, searches[index])
    return drafts


def outage_of(loop: Assessment, draft: RowDraft) -> Assessment:
    return loop.without_sdn if draft.link is None else loop.without_link(draft.link)


def outage_row(loop: Assessment, draft: RowDraft) -> StressRow:
    """Finish a draft, by a fresh analysis only where the low-rank methods fell short."""
    outage, row = outage_of(loop, draft), draft.row
    if row.stable is None or math.isnan(row.J):
        return _analysed(outage, row)
    abscissa = draft.search.abscissa(outage.prepared) if draft.search else math.nan
    return replace(row, abscissa=outage.spectrum.abscissa if math.isnan(abscissa) else abscissa)


def with_packets(loop: Assessment, row: StressRow, rtol: float) -> StressRow:
    """The row of this loop with stability and J over the problem's packets, if it has any."""
    if loop.problem.packets is None:
        return row
    stable, J, error, left_out, message = packet_cost(loop.problem.sampled(loop.controller), rtol)
    if stable is None or (left_out and not stable):
        return replace(row, stable=None, J=math.nan, J_error=math.nan, J_ideal=row.J, note=message)
    if left_out:
        error, left_out = math.nan, f"{ONLY_SIMULATION} {left_out} These figures are that model's."
    return replace(row, stable=stable, J=J, J_error=error, J_ideal=row.J, note=left_out)


def _analysed(loop: Assessment, row: StressRow) -> StressRow:
    cost, note = loop.cost, "" if loop.stable is not None else "The roots could not be counted."
    return replace(
        row, stable=loop.stable, J=cost.J, J_error=cost.J_error, abscissa=cost.abscissa, note=note
    )
