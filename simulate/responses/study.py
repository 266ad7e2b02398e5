"""One scenario on one loop: how long to run, how finely, and the worst of the runs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from codesign.base import Matrix
from codesign.errors import OutOfTime
from codesign.model import Scenario
from simulate.common import Clock
from simulate.responses.figures import FIGURES, Question, Reading
from simulate.responses.final import SlowLoop
from simulate.responses.runs import ResponseRun, TabledRuns, marched
from simulate.responses.waveform import Bounded
from simulate.stepping import Rig, march

# All are chosen.
_FIRST_TOLERANCE = 1e-2  # of a cell, over rtol
_LEAST_TOLERANCE, _LOOSEST_TOLERANCE = 1e-13, 1e-4
_ROUNDS = 4
_DOUBLINGS, _MOST_STEPS = 8, 20_000  # of a run that has not settled
_PROGRESS = 0.02  # share by which a run of twice the length must come nearer to rest
_MOST_EARLY_STEPS = 100_000  # of one that its slowest mode has yet to outlast
_SMALL_OVERSHOOT = 0.1  # below which rtol is of this, and not of the overshoot
_ENVELOPE = 2001  # times
_ALIKE = 1e-3  # share by which the peaks of runs must differ, to say which is worst


@dataclass(eq=False)
class Worst:
    """Each figure over the runs so far, the run that gave it, and the envelope of all runs."""

    figures: dict[str, Bounded] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    runs: int = 0
    least_peak: float = math.inf
    times: Matrix = field(default_factory=lambda: np.zeros(0))
    envelope: Matrix = field(default_factory=lambda: np.zeros(0))

    def add(self, reading: Reading, *, many: bool) -> None:
        found = reading.figures(self.figures)
        for name, figure in found.items():
            if not self.runs or figure.value > self.figures[name].value or reading.run.diverged:
                self.readings[name] = reading
            self.figures[name] = figure.joined(self.figures.get(name, figure))
        self.runs, self.least_peak = self.runs + 1, min(self.least_peak, found["peak"].high)
        if many:
            if self.runs == 1:
                self.times = np.linspace(0.0, reading.duration, _ENVELOPE)
            values = reading.shown.chords(self.times)
            low, high = self.envelope if self.runs > 1 else (values, values)
            self.envelope = np.array([np.minimum(low, values), np.maximum(high, values)])

    def shortfall(self, rtol: float) -> float:
        """How many times wider than asked the widest error is."""
        floors = dict.fromkeys(FIGURES, 1e-300) | {"overshoot": _SMALL_OVERSHOOT}
        shares = [
            figure.error / max(figure.value, floors[name]) if figure.value < math.inf else math.inf
            for name, figure in self.figures.items()
            if figure.error > 0
        ]
        return max(shares, default=0.0) / rtol

    def run_to_show(self, scenario: Scenario) -> Reading:
        """The one furthest beyond, or nearest to, a limit; else the highest or the slowest."""
        figures = {name: np.nan_to_num(figure.value) for name, figure in self.figures.items()}
        shares = {name: figures[name] / (limit or 1e-9) for name, limit in scenario.limits.items()}
        name = "peak" if figures["peak"] > (1 + _ALIKE) * self.least_peak else "settling_time"
        return self.readings[max(shares, key=lambda each: float(shares[each]), default=name)]


def _long_enough(read: Callable[[float], Reading], end: float) -> float:
    """Double a run until it is quiet, or until that is plainly in vain."""
    unrest, in_vain = math.inf, 0
    for _ in range(_DOUBLINGS):
        trial = read(end)
        change, unrest = trial.unrest / (unrest or math.inf), trial.unrest
        # A limit or a nonlinear plant may yet end a growth.
        stuck = change > 1 - _PROGRESS and (trial.question.runs_on or change < 1 + _PROGRESS)
        in_vain = (in_vain + 1) * (stuck and trial.outlasts)
        most = _MOST_STEPS if trial.outlasts else _MOST_EARLY_STEPS
        if trial.runs_away or trial.quiet or in_vain > 1 or trial.run.steps > most:
            break
        end *= 2
    return end


def worst_of(
    rig: Rig,
    scenario: Scenario,
    watched: int,
    seeds: range,
    rtol: float,
    clock: Clock,
    share: float = 1.0,
) -> Worst:
    """Marches again, more finely, until every figure holds to rtol. Raises OutOfTime.

    Once there is a figure, running out of time only leaves it rougher, or of fewer runs. No
    further run starts after this `share` of the time that is left.
    """
    wiring, slow, own_time = rig.circuit.wiring, SlowLoop(rig), clock.share_of_rest(share)
    tabled = None if wiring is None or rig.nonlinear else TabledRuns(rig, wiring, clock)
    first_march = lru_cache(maxsize=1)(partial(march, clock=clock))

    @lru_cache(maxsize=1)
    def alone(seed: int, end: float) -> ResponseRun:
        assert tabled is not None
        return next(tabled.runs([seed], end))

    def runs(own: range, end: float, tolerance: float, *, checked: bool) -> Iterable[ResponseRun]:
        """The last trial of a duration is not run again."""
        if tabled is not None:
            return tabled.runs(own, end) if len(own) > 1 else [alone(own[0], end)]
        tracks = ((seed, first_march(rig, seed, end, tolerance)) for seed in own)
        return (marched(rig, *each, tolerance, clock if checked else None) for each in tracks)

    first, transient = slow.durations()
    end = scenario.duration or first
    tolerance = min(max(_FIRST_TOLERANCE * rtol, _LEAST_TOLERANCE), _LOOSEST_TOLERANCE)
    linear = rig.limit is None and rig.nonlinear is None
    question = Question(scenario, watched, slow.final(end), linear, transient, rtol)
    if scenario.duration is None or (question.known is None and linear):
        end = _long_enough(
            lambda end: Reading(question, *runs(seeds[:1], end, tolerance, checked=False)),
            max(end, 2 * float(rig.drive.knots[-1])),
        )
    best = None
    for _ in range(1 if tabled else _ROUNDS):
        found = Worst()
        try:
            for run in runs(seeds, end, tolerance, checked=True):
                found.add(Reading(question, run), many=len(seeds) > 1)
                if run.diverged:
                    return found
                if found.runs < len(seeds):
                    own_time.require()
        except OutOfTime:
            if best is None and not found.runs:
                raise
            return best or found
        best, shortfall = found, found.shortfall(rtol)
        if shortfall <= 1 or tolerance <= _LEAST_TOLERANCE:
            break
        rig = replace(rig, sizes=found.readings["peak"].sizes)
        tolerance = max(tolerance * float(np.clip(0.2 / shortfall, 1e-2, 0.1)), _LEAST_TOLERANCE)
    assert best is not None
    return best
