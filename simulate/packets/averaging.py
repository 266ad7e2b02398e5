"""The time average of the cost over noisy paths, run until its interval is narrow enough."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from codesign.base import Matrix
from simulate.common import Clock, Mean, Options, mean_of, skewed_mean, skewness, whole_steps
from simulate.packets.paths import Model, PacketPaths
from simulate.packets.start import FEWEST_PATHS, SETTLED, Start, choose_start
from simulate.packets.wiring import Wiring

# All are chosen; reports/packet_calibration.md tests them.
_WORK = 1e6  # nanoseconds a period, which sets the number of paths
_MOST_PATHS = 2048
_BLOCKS = 32  # that are kept; then neighbours merge, so memory does not grow
_FIRST_BLOCK = 16  # periods
_TIME_CONSTANTS = 3  # in the least horizon of paths from rest
_DRIFT = 4.0  # standard errors between the halves of the window
_SKEW = 0.25  # of the mean, above which a few paths carry it
_MET = 64  # times that a rare event must have come
_HARMLESS = 0.01  # share of rtol
_ESCAPED = 1e100
_MEMORY = 0.05  # correlation between the halves of the window, beyond its noise
_USUAL = 8  # periods times rtol^2 that light tails need; derived for one normal number squared
_PATIENCE = 100  # times the periods that light tails would need, for an unreliable average


class Block(NamedTuple):
    """`sums` has a column for each path, and rows for the cost, its control part and its luck."""

    periods: int
    sums: Matrix
    limited: Matrix

    def joined(self, other: "Block") -> "Block":
        return Block(
            self.periods + other.periods, self.sums + other.sums, self.limited + other.limited
        )


@dataclass(frozen=True)
class Average:
    """`bias` bounds what the start leaves. `skew` is that of the mean, and widens its interval.

    It is `drifting` if it has not forgotten its start, and `thin` if it has met too few of the
    links' rare events.
    """

    J: Mean
    plain: Mean
    state: Mean
    control: Mean
    bias: float
    skew: float
    drifting: bool
    thin: bool
    limited: Matrix
    paths: int
    burn_in: int
    horizon: int
    start: Start

    @property
    def lopsided(self) -> bool:
        return self.skew > _SKEW

    @property
    def share(self) -> float:
        """The interval's half-width as a share of J."""
        return (self.J.half_width + self.bias) / (abs(self.J.value) or 1.0)

    def shortfall(self, options: Options) -> float:
        """How many times wider than asked the intervals are."""
        plain = (self.plain.half_width + self.bias) / (abs(self.J.value) or 1.0)
        return max(self.share / options.rtol, plain / (options.plain_rtol or math.inf))


class Escaped(Exception):
    """A path has left for infinity."""


def average(
    model: Model,
    decay: float,
    options: Options,
    random: np.random.Generator,
    clock: Clock,
    *,
    reliable: bool,
) -> Average | None:
    """`decay` is the rate at which the mean square forgets its start, in one period.

    An average that is known not to be `reliable` gets a bounded effort. None if time ran out first.
    """
    start = choose_start(model, decay, options, random, clock)
    rtol, settle = options.rtol, start.periods
    shortest = max(4 * _FIRST_BLOCK, _TIME_CONSTANTS * start.time_constant * start.rest)
    most = options.paths or int(np.clip(_WORK / model.work, FEWEST_PATHS, _MOST_PATHS))
    # More paths than the periods needed can use would spend most of their time settling.
    count = options.paths or int(np.clip(4 * _USUAL / rtol**2 / settle, FEWEST_PATHS, most))
    found, restart = None, True
    while restart:
        paths, restart = PacketPaths(model, start.states(model, count, random), random), False
        for found in _averages(paths, start, options, clock):
            done, shortfall = found.burn_in + found.horizon, found.shortfall(options)
            clock.report(
                f"{count} paths of {done:,} periods: J = {found.J.value:.5g} +- {found.share:.2%}"
            )
            if options.horizon is not None or found.horizon < shortest:
                continue
            sound = not (found.drifting or (reliable and (found.lopsided or found.thin)))
            spent = done > 2 * settle and done * count > _PATIENCE * _USUAL / max(rtol, 0.01) ** 2
            if (shortfall <= 1 and sound) or (spent and (not reliable or found.skew > 2 * _SKEW)):
                break
            if reliable and done > 2 * settle and shortfall > 4 and 2 * count <= most:
                count, restart = most, True  # a long run is ahead, and more paths are cheaper
                break
    return found


def _least_periods(wiring: Wiring, rtol: float) -> float:
    """Periods, on all paths together, in which each rare event that may matter comes many times.

    The spread between paths says nothing of what none of them has met. While a link is out, an
    integrator's cost adds up as the cube of the time.
    """
    rarest = float(max(wiring.traced, default=0))
    for channel, links in wiring.channels:
        events = [(channel.loss_after[0], channel.burst or 1.0)]
        if not isinstance(channel.jitter, float):
            events += [(chance, 1.0) for chance in channel.jitter[:, 1]]
        for chance, length in events:
            if chance * len(links) * length**3 > _HARMLESS * rtol:
                rarest = max(rarest, 1 / (chance * len(links)))
    return _MET * rarest


def _averages(
    paths: PacketPaths, start: Start, options: Options, clock: Clock
) -> Iterator[Average]:
    """The average so far, after each block, until the horizon or the time is reached."""
    wiring, settle, blocks = paths.model.wiring, start.periods, list[Block]()
    h = wiring.period
    burn_in = None if options.burn_in is None else whole_steps(options.burn_in, h)
    if options.horizon is not None and burn_in is None:
        burn_in = settle
    horizon = math.inf if options.horizon is None else whole_steps(options.horizon, h)
    _run(paths, burn_in or 0, clock)
    length, done, shuffled = _FIRST_BLOCK, 0, 0
    while not clock.expired and done < horizon:
        if len(wiring.traced) > 1 and done - shuffled >= max(4 * settle, *wiring.traced):
            # The links' places relative to each other would never change, nor average out.
            paths.traffic.links.restart()
            _run(paths, settle, clock)
            shuffled = done
        blocks.append(_run(paths, int(min(length, horizon - done)), clock))
        done += blocks[-1].periods
        if len(blocks) == _BLOCKS:
            blocks = [a.joined(b) for a, b in zip(blocks[::2], blocks[1::2], strict=True)]
            length *= 2
        if done:
            yield _summary(wiring, blocks, start, burn_in, options.rtol)


def _run(paths: PacketPaths, periods: int, clock: Clock) -> Block:
    """Luck is what the noise was foreseen to cost, less what of that is still to come."""
    wiring, _, guide = paths.model
    sums, limited = np.zeros((3, paths.count)), np.zeros(wiring.plant.m)
    sums[2] = paths.measure(guide.value)
    done = 0
    with np.errstate(over="ignore", invalid="ignore"):
        while done < periods and not clock.expired:
            terms, at_limit = paths.step()
            sums += terms
            limited += at_limit
            done += 1
        sums[2] -= paths.measure(guide.value)
    if not np.abs(sums).max() < _ESCAPED * (guide.J or 1.0):
        raise Escaped
    return Block(done, sums, limited)


def _summary(
    wiring: Wiring, blocks: list[Block], start: Start, burn_in: int | None, rtol: float
) -> Average:
    """Drop the first blocks, up to half of all, until what the start leaves is negligible."""
    ends = np.cumsum([0] + [block.periods for block in blocks])
    J = float(_reduced(_total(blocks[len(blocks) // 2 :])).mean())

    def bias(first: int) -> float:
        return start.bias(J, (burn_in or 0) + ends[first], (burn_in or 0) + ends[-1], rtol)

    first = 0
    if burn_in is None:
        # Behind limits the loop may forget far more slowly than its linear part does.
        least = max(2 * wiring.memory, 0 if wiring.packets.u_max is None else ends[-1] // 4)
        while first < len(blocks) // 2 and (
            ends[first] < least or bias(first) > SETTLED * rtol * abs(J)
        ):
            first += 1
    kept = blocks[first:]
    total = _total(kept)
    plain, control, _ = total.sums / total.periods
    reduced, drifting = _reduced(total), False
    if (half := len(kept) // 2) and kept[-1].periods:
        early, late = _total(kept[:half]), _total(kept[half:])
        drift = mean_of(_reduced(late) - _reduced(early))
        noise = _DRIFT / 2 * drift.half_width
        drifting = abs(drift.value) > max(noise, SETTLED * rtol * abs(J))
        if wiring.packets.u_max is not None and np.ptp(early.sums[0]) and np.ptp(late.sums[0]):
            memory = np.corrcoef(early.sums[0], late.sums[0])[0, 1]
            drifting |= bool(memory > _MEMORY + 2 / math.sqrt(len(plain)))
    return Average(
        skewed_mean(reduced),
        skewed_mean(plain),
        skewed_mean(reduced - control),
        skewed_mean(control),
        float(bias(first)),
        abs(skewness(reduced)),
        drifting,
        total.periods * len(plain) < _least_periods(wiring, rtol),
        total.limited / total.periods,
        len(plain),
        (burn_in or 0) + int(ends[first]),
        total.periods,
        start,
    )


def _total(blocks: list[Block]) -> Block:
    return Block(*(sum(parts) for parts in zip(*blocks, strict=True)))  # type: ignore[arg-type]


def _reduced(block: Block) -> Matrix:
    """Each path's cost less its luck, whose weight is fitted on the other half of the paths.

    Where rare bursts spoil the fit, the bare cost is the better estimate, and is never negative.
    """
    cost, _, luck = block.sums / max(block.periods, 1)
    weights = np.ones(len(cost))
    if len(cost) >= FEWEST_PATHS:
        for half in (0, 1):
            centred = luck[half::2] - luck[half::2].mean()
            if spread := centred @ centred:
                weights[1 - half :: 2] = centred @ cost[half::2] / spread
    reduced = np.asarray(cost - weights * luck)
    return reduced if reduced.std() <= cost.std() and reduced.mean() >= cost.mean() / 2 else cost
