"""How slowly a loop may be sampled and how many packets it may lose, and J on the way there."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codesign.analysis.extrapolation import extrapolated
from codesign.analysis.packets.bursts import BurstModel
from codesign.analysis.packets.cost import SWEEP_UNKNOWNS, exact_model, solvable
from codesign.analysis.packets.law import JitterCells, TooLargeError, needs_tables
from codesign.analysis.packets.moments import PacketModel
from codesign.base import EPS, Matrix, blas_threads_for
from codesign.model import Channel, Packets, Problem, SampledLoop, sample_loop

# All are chosen.
_RTOL = 1e-5
_PERIOD_STEP, _MOST_PERIODS = 1.08, 200
_LOSSES = (*np.arange(0.025, 0.96, 0.025), 0.97, 0.98, *(1 - 0.1 ** np.arange(2, 5.5, 0.5)))
_SETTLED = 30.0  # time constants, after which a longer period changes nothing
_SMALL, _CHEAP, _LARGEST = 40, 400, 700  # states; a search of the largest takes minutes

Family = Callable[[float], SampledLoop]


class PacketLimits(NamedTuple):
    """Where mean-square stability is first lost, or NaN where that could not be found.

    `period_high` is infinite if it is not lost up to `checked_to`, and NaN if no period down to
    that is stable. `loss_high` is 1 if it is never lost. All are NaN if the model is too large,
    and all but `loss_high` if the controller is discrete, and so fits no other period.
    """

    period_high: float
    loss_high: float
    checked_to: float

    @property
    def complete(self) -> bool:
        endless = self.period_high == math.inf > self.checked_to
        return not (endless or math.isnan(self.loss_high))


def with_period(sampled: SampledLoop, period: float) -> SampledLoop:
    return replace(sampled, packets=replace(sampled.packets, period=period))


def with_loss(sampled: SampledLoop, loss: float) -> SampledLoop:
    """Every link loses its packets independently, with this one chance."""
    packets = sampled.packets
    lan, sdn = (
        Channel(channel.jitter, min(float(loss), 1 - EPS), every=channel.every)
        for channel in (packets.lan, packets.sdn)
    )
    return replace(sampled, packets=replace(packets, lan=lan, sdn=sdn))


def sweepable(sampled: SampledLoop) -> tuple[SampledLoop, tuple[str, ...]]:
    """The nearest loop whose exact model is quick, and the keys that it leaves out."""
    return solvable(sampled, SWEEP_UNKNOWNS)


def packet_limits(sampled: SampledLoop) -> PacketLimits:
    """The period is raised from the loop's own, or from a short one if that is unstable.

    The loss is raised from 0. Both go in small steps, and closely round each peak of the growth
    rate and each period that hides a mode, since stability can come back after it is lost.
    """
    with blas_threads_for(sampled.plant.n):
        sampled = sweepable(sampled)[0]
        try:
            if (size := exact_model(sampled, _table(sampled)).map.size) > _LARGEST:
                raise TooLargeError(f"a search over models of {size:,} states would take too long")
            period, checked_to = _period_high(sampled)
            loss = _loss_high(sampled)
        except TooLargeError:
            return PacketLimits(math.nan, math.nan, math.nan)
    return PacketLimits(float(period), float(loss), float(checked_to))


def _table(sampled: SampledLoop) -> JitterCells:
    """For a search, in which each model should be quick."""
    taps = sum(len(program.drives) for program in sampled.programs)
    return JitterCells(2 if sampled.plant.n + 8 * taps < _CHEAP / 2 else 1)


def _stable(sampled: SampledLoop, table: JitterCells | None = None) -> bool:
    return bool(exact_model(sampled, table or _table(sampled)).verdict)


def _settling_period(sampled: SampledLoop) -> float:
    """Beyond which plant and controller come to rest in a period, and every packet has arrived."""
    poles = np.linalg.eigvals(sampled.open_loop.plant.A).real
    slowest = np.sort(-poles)[sampled.front.drift.size :].min(initial=math.inf)
    if not slowest > 0:
        return math.inf
    if sampled.open_loop.law is not None:
        slowest /= _SETTLED  # a discretised filter nears its static gain only as 1 / period
    latest = max((route.delay + route.channel.latest for route in sampled.routes), default=0.0)
    dead = sampled.input_delay.max() + sampled.output_delay.max()
    return float(2 * (max(latest, sampled.packets.wait or 0.0) + dead) + _SETTLED / slowest)


def _short_period(sampled: SampledLoop) -> tuple[float, bool]:
    """The period halved until it is well inside the stable ones, and whether they were reached."""
    period, found = sampled.packets.period, 0
    for _ in range(40):
        try:
            model = exact_model(with_period(sampled, period / 2), _table(sampled))
        except TooLargeError:
            break
        if model.map.size > (_CHEAP if found else _LARGEST) or (found and not model.verdict):
            break
        period, found = period / 2, found + bool(model.verdict)
        if found == 3:
            break
    return period, found > 0


def _may_be_resampled(sampled: SampledLoop) -> bool:
    law = sampled.open_loop.law
    return law is None or bool(law.method)


def _period_high(sampled: SampledLoop) -> tuple[float, float]:
    """The limit, and how far the search went."""
    if not _may_be_resampled(sampled):
        return math.nan, math.nan
    start = sampled.packets.period
    poles = np.linalg.eigvals(sampled.plant.A)
    if not _stable(sampled):
        start, found = _short_period(sampled)
        if not found:
            return math.nan, start
    # Sampled every half cycle, a mode is partly out of reach, and keeps its own growth rate.
    ringing = poles[(poles.imag > 0) & (poles.real > -0.1 * np.abs(poles))]
    halves = math.pi / sampled.ticks / ringing[np.argsort(-ringing.real)[:20], None].imag
    hiding = (halves * (np.floor(start / halves) + np.arange(1, 4))).ravel()
    steps = start * _PERIOD_STEP ** np.arange(1, _MOST_PERIODS)
    settled = _settling_period(sampled)
    periods = np.unique([*steps, *hiding[hiding < steps[-1]]])
    periods = periods[: np.searchsorted(periods, settled) + 1]
    high = _first_loss(lambda period: with_period(sampled, period), start, periods)
    return high, math.inf if periods[-1] >= settled else periods[-1]


def _loss_high(sampled: SampledLoop) -> float:
    if not _stable(with_loss(sampled, 0.0)):
        return 0.0
    return min(_first_loss(lambda loss: with_loss(sampled, loss), 0.0, _LOSSES), 1.0)


def _growth(model: PacketModel | BurstModel) -> float:
    """The growth rate of the mean square where that is cheap, and else that of the mean."""
    if isinstance(model, PacketModel) and model.map.size <= _SMALL:
        return model.abscissa
    return model.map.growth


def _first_loss(family: Family, start: float, points: Iterable[float]) -> float:
    """The first value after the stable `start` at which the loop is not, or infinity."""
    from scipy.optimize import minimize_scalar

    table, unstable = _table(family(start)), list[float]()

    def growth(value: float) -> float:
        model = exact_model(family(value), table)
        if model.verdict:
            return _growth(model)
        unstable.append(value)
        return 0.0

    seen, rates = [start], [growth(start)]
    for value in points:
        seen.append(value)
        rates.append(growth(value))
        if not unstable and len(seen) > 2:
            peak, beside = rates[-2], (rates[-3], rates[-1])
            if peak > max(beside) and peak + 2 * (peak - min(beside)) > 0:
                minimize_scalar(
                    lambda x: -growth(x),
                    bounds=(seen[-3], value),
                    options={"maxiter": 12, "xatol": _RTOL * value},
                )
        if unstable:
            high = min(unstable)
            low = max(x for x in seen if x < high)
            return _extrapolated(family, _bisected(family, table, low, high))
    return math.inf


def _bisected(family: Family, table: JitterCells, low: float, high: float) -> float:
    while high - low > _RTOL * high:
        if high < _RTOL**1.5 and not low:
            return 0.0
        middle = (low + high) / 2
        low, high = (middle, high) if _stable(family(middle), table) else (low, middle)
    return (low + high) / 2


def _extrapolated(family: Family, rough: float) -> float:
    """From a table to uniform jitter, where two finer tables are cheap and have a limit nearby."""
    sampled = family(rough)
    if not rough or not needs_tables(sampled):
        return rough
    tables, limits = (JitterCells(2, aligned=True), JitterCells(4, aligned=True)), []
    try:
        if exact_model(sampled, tables[-1]).map.size > _CHEAP:
            return rough
    except TooLargeError:
        return rough
    for table in tables:
        for share in (0.002, 0.02, 0.2):
            low, high = rough * (1 - share), rough * (1 + share)
            if _stable(family(low), table) and not _stable(family(high), table):
                limits.append(_bisected(family, table, low, high))
                break
    return extrapolated([2**-2, 4**-2], limits) if len(limits) == 2 else rough


def cost_curves(
    sampled: SampledLoop, period_high: float, loss_high: float
) -> tuple[Matrix, Matrix]:
    """Rows of [period, J] and of [loss, J], up to these limits, of the nearest quick model.

    J is NaN where it is too dear, and uniform jitter is a coarse table.
    """
    sampled, table = sweepable(sampled)[0], _table(sampled)
    own = sampled.packets.period
    count, shorter = (24, 4) if sampled.plant.n <= 100 else (8, 1.5)  # short periods are dear
    crowded = np.sin(np.linspace(0, 0.45 * math.pi, count))  # J climbs fastest near the limit
    top = period_high if period_high < math.inf else 10 * own
    bottom = min(own, top) / shorter
    periods = np.unique([*bottom * (top / bottom) ** crowded, min(own, top * 0.999)])
    periods = periods if _may_be_resampled(sampled) else np.array([own])

    def J(member: SampledLoop) -> float:
        try:
            model = exact_model(member, table)
        except TooLargeError:
            return math.nan
        return model.J if model.map.size <= _LARGEST else math.nan

    with blas_threads_for(sampled.plant.n):
        by_period = [[period, J(with_period(sampled, period))] for period in periods]
        losses = crowded * loss_high if loss_high > 0 else ()
        by_loss = [[loss, J(with_loss(sampled, loss))] for loss in losses]
    return np.array(by_period), np.reshape(by_loss, (-1, 2))


def period_for_rise(problem: Problem, J: float, rise: float) -> float:
    """The period at which sampling alone first lifts the ideal loop's J by that share.

    It is infinite if none does, and NaN if it is not cheap to find.
    """
    loop, lossless = problem.loop, Channel()
    if loop.plant.n > _CHEAP / 2 or not 0 < J < math.inf or not loop.rows.any():
        return math.nan
    speed = float(np.abs(np.linalg.eigvals(loop.K @ loop.plant.B)).max())
    quiet = np.zeros(problem.open_loop.error_to_signal.shape[1])
    packets = Packets(loop.longest or 1.0, lossless, lossless, "hold", quiet, None)
    sampled = sample_loop(problem.open_loop, problem.controller, packets)
    poles = np.linalg.eigvals(loop.plant.A)

    def room(period: float) -> float:
        model = PacketModel(with_period(sampled, period))
        if model.map.size > _CHEAP:
            raise TooLargeError("a short period puts many packets in flight")
        return (1 + rise) * J / model.J - 1

    from scipy.optimize import brentq

    low = high = loop.longest / 2 or 0.01 / (max(speed, float(np.abs(poles).max())) or 1.0)
    settled = _settling_period(sampled)
    with blas_threads_for(loop.plant.n):
        try:
            for _ in range(60):
                if room(high) < 0:
                    break
                if high > settled:
                    return math.inf
                low, high = high, 2 * high
            else:
                return math.nan
            for _ in range(20):
                if low < high and room(low) > 0:
                    return float(brentq(room, low, high, xtol=1e-4 * low))
                low, high = low / 2, low
        except TooLargeError:
            pass
    return math.nan
