"""Stability and J of a sampled loop, by whichever exact model comes nearest to its packets."""

import math
from dataclasses import replace
from typing import NamedTuple

from codesign.analysis.extrapolation import extrapolated
from codesign.analysis.packets.bursts import MAX_UNKNOWNS, BurstModel
from codesign.analysis.packets.law import JitterCells, TooLargeError, needs_tables
from codesign.analysis.packets.moments import PacketModel
from codesign.analysis.packets.nearest import has_bursts, nearest_independent
from codesign.analysis.packets.solvers import ABSCISSA_RTOL
from codesign.base import blas_threads_for
from codesign.model import Channel, SampledLoop

_FINENESS = (1, 2, 3, 4, 6, 8, 12, 16)
SWEEP_UNKNOWNS = 20_000  # chosen, for a model with bursts that is solved a hundred times
_WORTHWHILE_SIZE = 400  # chosen: beyond this many states a finer table takes many seconds
_USABLE = 1e-4  # chosen: the relative error of J at which that time is not spent


class PacketCost(NamedTuple):
    """`stable` means in mean square, and is None if it could not be decided. J is then infinite.

    `left_out` names the keys that the nearest model leaves out.
    """

    stable: bool | None
    J: float
    J_error: float
    left_out: tuple[str, ...]


def exact_model(sampled: SampledLoop, table: JitterCells) -> PacketModel | BurstModel:
    bursts = any(has_bursts(route.channel) for route in sampled.routes)
    return BurstModel(sampled, table=table) if bursts else PacketModel(sampled, table=table)


def _is_quick(model: PacketModel | BurstModel, unknowns: int) -> bool:
    """A search also needs the mean loop's roots, and that has a copy for each pattern of bursts."""
    if isinstance(model, PacketModel):
        return True
    searchable = unknowns > SWEEP_UNKNOWNS or model.patterns * model.map.size <= _WORTHWHILE_SIZE
    return bool(searchable and model.unknowns <= unknowns)


def solvable(
    sampled: SampledLoop, unknowns: int = MAX_UNKNOWNS
) -> tuple[SampledLoop, tuple[str, ...]]:
    """The nearest loop that has an exact model, and the keys that it leaves out."""
    packets, used = sampled.packets, {route.remote for route in sampled.built}
    lan, sdn = (
        packets.channel(remote) if remote in used else Channel(every=packets.channel(remote).every)
        for remote in (False, True)
    )
    packets = replace(packets, lan=lan, sdn=sdn)
    nearest, left_out = nearest_independent(packets, bursts=True)
    if has_bursts(nearest.lan) or has_bursts(nearest.sdn):
        try:
            model = exact_model(sampled.with_packets(nearest), JitterCells(2, aligned=True))
        except TooLargeError:
            model = None
        if model is None or not _is_quick(model, unknowns):
            nearest, left_out = nearest_independent(packets)
    return sampled.with_packets(nearest) if left_out else sampled, left_out


def packet_cost(sampled: SampledLoop, rtol: float = 1e-8) -> PacketCost:
    """The time average of the cost, between samples too. `rtol` steers only uniform jitter."""
    with blas_threads_for(sampled.plant.n):
        sampled, left_out = solvable(sampled)
        try:
            return PacketCost(*refined_cost(sampled, rtol), left_out)
        except TooLargeError:
            return PacketCost(None, math.inf, math.inf, left_out)


def refined_cost(sampled: SampledLoop, rtol: float) -> tuple[bool | None, float, float]:
    """Ever finer tables for uniform jitter, with J extrapolated to a width of 0."""
    if not needs_tables(sampled):
        model = exact_model(sampled, JitterCells())
        return model.verdict, model.J, model.J_error
    widths, costs, verdicts = list[float](), list[float](), list[bool | None]()
    J = error = math.inf
    for fineness in _FINENESS:
        try:
            model = exact_model(sampled, JitterCells(fineness, aligned=True))
        except TooLargeError:
            if len(verdicts) < 2:
                raise
            break
        large = max(model.map.size, len(model.map.chances) / 2) > _WORTHWHILE_SIZE
        if large and error <= _USABLE * J < math.inf:
            break
        verdicts.append(model.verdict)
        if not model.verdict:
            widths, costs, J, error = [], [], math.inf, math.inf
            if verdicts[-2:] == [False, False] and (large or _clearly_unstable(model, fineness)):
                break
            continue
        if not model.J:
            return True, 0.0, model.J_error
        # Unlike J, its inverse is smooth at the limit of stability, and passes through 0 there.
        widths.append(fineness**-2.0)
        costs.append(1 / model.J)
        if len(costs) > 1:
            inverse = extrapolated(widths, costs)
            doubt = abs(inverse - extrapolated(widths[:-1], costs[:-1]))
            J = error = math.inf
            if inverse * model.J > doubt * abs(model.J):
                J = 1 / inverse
                error = doubt * J**2 + 2 ** len(costs) * model.J_error
            if len(costs) > 2 and error <= rtol * abs(J) < math.inf:
                break
    if math.inf > J:
        return True, J, error
    return (False if verdicts[-2:] == [False, False] else None), J, error


def _clearly_unstable(model: PacketModel | BurstModel, fineness: int) -> bool:
    """Whether it grows by a hundredth in each period, or the table is fine already."""
    if fineness >= 8 or isinstance(model, BurstModel):
        return fineness >= 4
    return model.discounted(0.01 / model.map.period).verdict is False


def growth_rate(sampled: SampledLoop) -> tuple[float, float]:
    """That of the root mean square, and its error. NaN where it is too costly."""
    if any(route.channel.trace for route in sampled.routes):
        return math.nan, math.nan
    tables = (1, 2) if needs_tables(sampled) else (1,)
    with blas_threads_for(sampled.plant.n):
        try:
            models = [exact_model(sampled, JitterCells(k, aligned=True)) for k in tables]
        except TooLargeError:
            return math.nan, math.nan
        if models[-1].map.size > 2 * _WORTHWHILE_SIZE or not _is_quick(models[-1], SWEEP_UNKNOWNS):
            return math.nan, math.nan
        rates = [model.abscissa for model in models]
    return rates[-1], abs(rates[-1] - rates[0]) + ABSCISSA_RTOL * abs(rates[-1])
