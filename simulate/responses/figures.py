"""The four figures of one run."""

import math
from dataclasses import dataclass

import numpy as np

from codesign.base import Mask, Matrix, cached_property
from codesign.model import Scenario
from simulate.responses.final import Final
from simulate.responses.runs import ResponseRun
from simulate.responses.waveform import Bounded, Waveform

FIGURES = ("peak", "peak_u", "settling_time", "overshoot")
NEVER, NO_FIGURE = Bounded(math.inf, math.inf, math.inf), Bounded(math.nan, math.nan, math.nan)
# All are chosen.
_SHARPER = 20  # than rtol, for the search between the samples
_QUIET = 1 / 20  # share of the band, within which the second half of a settled run stays
_LAST = 0.1  # share of the duration that must lie in the band, if its end is the final value
_WINDOW = 0.15  # share of a run, over which a final value is a mean
_SCATTERED = np.arange(1, 988) * (math.sqrt(5) - 1) / 2 % 1  # in step with no period
_TAPER = np.sin(np.pi * _SCATTERED) ** 2 / np.sum(np.sin(np.pi * _SCATTERED) ** 2)
_GROWN = 1e3  # within the second half of a run


@dataclass(frozen=True)
class Question:
    """The first `watched` of the shown signals are the scenario's; any others are stepped.

    `known` is the loop's steady state. Without it, a loop that `runs_on` is followed beyond the
    scenario's duration for its final value, and any other has its value at the end. Until the
    time `transient`, a response may rise and yet come back.
    """

    scenario: Scenario
    watched: int
    known: Final | None
    runs_on: bool
    transient: float
    rtol: float


class Reading:
    """One run, up to the scenario's duration or its own end."""

    def __init__(self, question: Question, run: ResponseRun) -> None:
        self.question, self.run, self._rtol = question, run, question.rtol / _SHARPER
        self.duration = min(question.scenario.duration or math.inf, run.end)
        self.shown = Waveform(run.shown, self.duration)
        self._chosen: Mask = np.arange(self.shown.values.shape[1]) < question.watched
        self._weights = 1.0 * self._chosen

    @cached_property
    def asked(self) -> Waveform:
        return Waveform(self.run.asked(), self.duration)

    @cached_property
    def _whole(self) -> Waveform:
        return (
            self.shown if self.duration == self.run.end else Waveform(self.run.shown, self.run.end)
        )

    @cached_property
    def _known(self) -> Final | None:
        """A nonlinear plant may rest elsewhere."""
        known, band = self.question.known, self.question.scenario.band
        if known is None or self.question.runs_on:
            return known
        spans = np.abs(self.shown.values - known.values).max(axis=0)
        return known if known.errors.max() <= self._rtol * band * spans.max() else None

    @cached_property
    def final(self) -> Final:
        if self._known is not None:
            return self._known
        if not self.question.runs_on:
            values, errors = self.run.shown.at(self.shown.t[-1:])
            return Final(values[0], np.ravel(errors))
        # Held samples of a drifting signal leave a ripple for ever, whose mean is what counts.
        (earlier, _), (later, errors) = (
            self.run.shown.at(self.run.end * (1 - _WINDOW * (back + _SCATTERED))) for back in (1, 0)
        )
        before, mean = _TAPER @ earlier, _TAPER @ later
        return Final(mean, 2 * np.abs(mean - before) + np.atleast_2d(errors).max(axis=0))

    @property
    def sizes(self) -> Matrix:
        """What each shown signal's error counts against: the peak, or a stepped one's own size."""
        own = np.abs(self.shown.values).max(axis=0)
        return np.asarray(np.where(self._chosen, own[self._chosen].max(), own))

    def _distances(self) -> tuple[Matrix, Matrix]:
        """Of each signal from its final value: the largest in each half of the whole run."""
        sizes = np.abs(self._whole.values - self.final.values)
        half = max(int(np.searchsorted(self._whole.t, self.run.end / 2)), 1)
        return sizes[:half].max(axis=0), sizes[half:].max(axis=0)

    @property
    def quiet(self) -> bool:
        """Whether a longer run would change no figure."""
        (early, late), band = self._distances(), self.question.scenario.band
        spans = np.where(self._chosen, early[self._chosen].max(), early)
        calm = (late <= _QUIET * band * spans).all()
        if self._known is not None:
            return bool(calm)
        allowed = self.question.rtol * band * spans
        if self.question.runs_on:
            own = np.ravel(self.run.shown.at(np.array([self.run.end]))[1])
            return bool(calm and (self.final.errors <= allowed + 2 * own).all())
        lately = self._whole.values[np.searchsorted(self._whole.t, 0.75 * self.run.end) :]
        return bool(calm and (np.ptp(lately, axis=0) <= allowed).all())

    @property
    def unrest(self) -> float:
        """The largest distance from the final value in the second half of the run."""
        return float(self._distances()[1].max())

    def growth(self, share: float) -> float:
        """The largest watched size in this last share of the run, over the largest before it."""
        centre = 0.0 if self._known is None else self._known.values
        sizes = np.abs(self._whole.values - centre)[:, self._chosen].max(axis=1)
        first = max(int(np.searchsorted(self._whole.t, (1 - share) * self.run.end)), 1)
        return float(sizes[first:].max() / (sizes[:first].max() or math.inf))

    @property
    def outlasts(self) -> bool:
        return self.run.end >= self.question.transient

    @property
    def runs_away(self) -> bool:
        return self.run.diverged or (self.outlasts and self.growth(0.5) > _GROWN)

    def figures(self, others: dict[str, Bounded]) -> dict[str, Bounded]:
        """Those that cannot exceed the `others`' are left rough."""
        above = {name: others[name].value if others else 0.0 for name in FIGURES}
        peak = self.shown.highest(0.0, self._weights, self._rtol, signed=False, above=above["peak"])
        if others and self.run.most_asked <= others["peak_u"].value:
            peak_u = others["peak_u"]
        else:
            each = np.ones(self.asked.values.shape[1])
            peak_u = self.asked.highest(0.0, each, self._rtol, signed=False, above=above["peak_u"])
        if self.question.scenario.duration is None and (known := self._known) is not None:
            # Over all time, a signal that creeps up to its final value reaches it.
            peak = peak.joined(Bounded(*[float(np.abs(known.values[self._chosen]).max())] * 3))
            peak_u = peak_u.joined(Bounded(*[known.peak_u] * 3))
        settling = self._settling(math.inf)
        if settling.high > above["settling_time"]:
            settling = self._settling(self._rtol)
        overshoot = self._overshoot(above["overshoot"])
        return dict(zip(FIGURES, (peak, peak_u, settling, overshoot), strict=True))

    def level(self, rtol: float) -> Bounded:
        """The half-width of the band, with the error of its centre."""
        far = self.shown.highest(self.final.values, self._weights, rtol, signed=False)
        doubt, band = float(self.final.errors[self._chosen].max()), self.question.scenario.band
        spread = (1 + band) * doubt
        return Bounded(band * far.value, band * far.low - spread, band * far.high + spread)

    def _settling(self, rtol: float) -> Bounded:
        level, band = self.level(rtol), self.question.scenario.band
        if not level.value:
            return Bounded(0.0, 0.0, 0.0)
        if self._known is None and level.low < level.value / 2 and self.question.runs_on:
            return NEVER if rtol < math.inf else NEVER._replace(value=0.0, low=0.0)
        time = self.shown.last_outside(self.final.values, self._chosen, level, rtol)
        if self._known is None and not self.question.runs_on:
            latest = self.duration * (1 - min(max(_LAST, 2 * band), 0.5))
            return Bounded(*(math.inf if each > latest else each for each in time))
        return time

    def _overshoot(self, above: float) -> Bounded:
        """A signal that comes back to 0 has none."""
        values, errors, _ = self.final
        reach = np.abs(self.shown.values).max(axis=0)
        stepped = ~self._chosen & (np.abs(values) > errors + self._rtol * reach)
        if not stepped.any():
            return NO_FIGURE
        weights = stepped / np.where(stepped, values, 1.0)
        value, low, high = self.shown.highest(
            0.0, weights, self._rtol / 10, signed=True, above=1 + np.nan_to_num(above)
        )
        doubt = value * float((errors * np.abs(weights)).max())
        return Bounded(*np.maximum([value - 1, low - 1 - doubt, high - 1 + doubt], 0.0).tolist())
