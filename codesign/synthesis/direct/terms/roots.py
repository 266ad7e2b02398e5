"""Limits on where the roots may lie: the damping ratio, and stability in harsher cases."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from codesign.base import ComplexArray, Indices, Matrix
from codesign.cases import SDN_OUT, CaseTable, Finding
from codesign.model import Network
from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.term import Barrier, Penalty, Score, log_sum
from codesign.synthesis.direct.terms.trial import Figures, ModelCost, Trial, Variant

# All chosen.
_MODEL_ERROR = 0.05  # of the limit: a root that the model puts this near it is looked at truly
_FADE = 20.0  # the limit falls to nothing within 5% above the band, so that no root jumps in
_NEW_LINKS = 4  # fatal links often fail for one reason, and so are cured together
_OUTAGE_UNIT = 0.1  # the damping ratio that counts as 1 in an outage's excess
_FOLLOWED = 3  # roots of one outage, at most
_GAIN_ROOM = 1.002  # a power on a promised gain, as the gate errs on the safe side


@dataclass(frozen=True, eq=False)
class DampingTerm(Penalty):
    requirement = "least_damping"

    least: float
    band: Callable[[int, float], float]  # of a place and the longest delay

    def _values(self, roots: ComplexArray, band: float) -> Matrix:
        beyond = np.maximum(roots.imag / band - 1, 0.0)
        return np.asarray(1 + roots.real / np.abs(roots) / self.least - _FADE * beyond)

    def excess(self, candidate: Candidate, place: int) -> Figures:
        trial, band = candidate.trial(place), self.band(place, candidate.loop(place).longest)
        reach = self.room + _MODEL_ERROR
        guesses = trial.guesses(band * (1 + 1 / _FADE), self.least * (1 + reach))
        guesses = guesses[guesses.imag > 0]
        guesses = guesses[self._values(guesses, band) > -reach]
        if not len(guesses):
            return Figures.none()
        s, slopes = trial.roots_near(guesses)
        by_root = (1 / np.abs(s) - s.real * s.conj() / np.abs(s) ** 3) / self.least
        by_root += 1j * _FADE / band * (s.imag > band)
        return Figures(self._values(s, band), lambda at: (by_root[at, None] * slopes(at)).real)


class _Watch(NamedTuple):
    """The roots that were nearest the axis at the last refit.

    A root's excess is its real part over its unit.
    """

    guesses: ComplexArray = np.zeros(0, dtype=complex)
    units: Matrix = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Outages(Penalty):
    """Most outages do no harm, so only those are watched that the true loop did not survive.

    With the links out, the room asks for 1% damping and 10% in gain, where that costs little.
    """

    requirement = ""

    kinds: tuple[str, ...]
    watched: dict[Variant, _Watch] = field(default_factory=dict)
    room: float = field(default=0.1, kw_only=True)

    def refitted(self, candidate: Candidate) -> Self:
        watched = {
            variant: self._fitted(
                candidate.trial(variant), -candidate.guide(variant.place).abscissa
            )
            for variant in self.watched
            if candidate.differs_in(variant)
        }
        return replace(self, watched=watched) if self.watched else self

    def _fitted(self, trial: Trial, decay: float) -> _Watch:
        """A unit is no less than how fast the root moves with the logarithm of the whole gain."""
        roots = trial.guesses()
        units = _OUTAGE_UNIT * np.maximum(np.abs(roots), decay)
        if not len(worst := np.argsort(-roots.real / units)[:_FOLLOWED]):
            return _Watch()
        by_K = trial.roots_near(roots[worst]).slopes(np.arange(len(worst)))[:, :-2].real
        roots, units = roots[worst], np.maximum(units[worst], np.abs(by_K @ trial.gain.ravel()))
        near = roots.real > -3 * self.room * units
        return _Watch(roots[near], units[near])

    def excess(self, candidate: Candidate, place: int) -> Figures:
        parts = [
            (candidate.trial(variant).roots_near(guesses), units)
            for variant, (guesses, units) in self.watched.items()
            if variant.place == place and len(guesses)
        ]
        if not parts:
            return Figures.none()
        ends = np.cumsum([len(units) for _, units in parts])

        def slopes(chosen: Indices) -> Matrix:
            rows = []
            for (roots, units), end in zip(parts, ends, strict=True):
                first = end - len(units)
                if len(at := chosen[(first <= chosen) & (chosen < end)] - first):
                    rows.append(roots.slopes(at).real / units[at, None])
            return np.vstack(rows)

        return Figures(np.concatenate([r.values.real / units for r, units in parts]), slopes)

    def guarded(self, candidate: Candidate) -> Self:
        """Watch the loss of the SDN before it is fatal."""
        lost = _whole_sdn(candidate.open_loops[0].network)
        places = candidate.places if "sdn" in self.kinds else ()
        return self._watching(Variant(place, lost=lost) for place in places)

    def after_refusal(self, table: CaseTable, failure: Finding) -> Self:
        return self._watching(_fatal_outages(table))

    def _watching(self, variants: Iterable[Variant]) -> Self:
        new = {variant: _Watch() for variant in variants if variant not in self.watched}
        return replace(self, watched=self.watched | new) if new else self


@dataclass(frozen=True, eq=False)
class MeanSquare(Barrier):
    """Under random draws the roots are those of the mean, which may settle while the spread grows.

    So each outage, and each end of a disk margin's gains, that proved fatal must keep a finite J.
    """

    watched: tuple[Variant, ...] = ()

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return [candidate.trial(each).cost() for each in filter(candidate.differs_in, self.watched)]

    def score(self, candidate: Candidate) -> Score:
        """Each J counts over the intact loop's, so that points which watch other cases compare."""
        places = [each.place for each in filter(candidate.differs_in, self.watched)]
        harsh = super().score(candidate)
        if not places or harsh.value == math.inf:
            return harsh
        intact = log_sum([candidate.trial(place).cost() for place in places], self.weight)
        return Score(harsh.value - intact.value, lambda: harsh.gradient() - intact.gradient())

    def after_refusal(self, table: CaseTable, failure: Finding) -> Self:
        found = [*_fatal_outages(table), *_fatal_gains(table, failure)]
        new = [variant for variant in found if variant not in self.watched]
        return replace(self, watched=(*self.watched, *new)) if new else self


def _fatal_outages(table: CaseTable) -> Iterator[Variant]:
    """The loss of the SDN and of the first few fatal links, at every point."""
    network, kinds = table.problem.network, table.problem.requirements.survive
    for place, case in enumerate(table.cases.values()):
        if "sdn" in kinds and case.stable and not case.survives(SDN_OUT):
            yield Variant(place, lost=_whole_sdn(network))
        if "any_link" in kinds and case.stable:
            links = (out.link for out in case.link_outages if out.link and not case.survives(out))
            for link in islice(links, _NEW_LINKS):
                source, target = map(network.nodes.index, link)
                yield Variant(place, lost=((target, source),))


def _fatal_gains(table: CaseTable, failure: Finding) -> Iterator[Variant]:
    if failure.criterion.id == "disk_margin":
        for place, case in enumerate(table.cases.values()):
            for promise in failure.criterion.promises(failure.limit):
                if not case.perturbed(promise).model.stable:
                    yield Variant(place, gain=promise.gain**_GAIN_ROOM)


def _whole_sdn(network: Network) -> tuple[tuple[int, int], ...]:
    nodes = range(len(network.nodes))
    return tuple((target, source) for target in nodes for source in nodes if target != source)
