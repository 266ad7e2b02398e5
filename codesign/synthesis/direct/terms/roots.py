"""Limits on where the roots may lie: the damping ratio, and stability with links out.

A model finds the roots that matter, and Newton's method moves each to that of the true loop.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from codesign.analysis import Characteristic, PadeModel
from codesign.base import ComplexArray, Indices, Mask, Matrix
from codesign.cases import CaseTable, Finding
from codesign.model import Loop
from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.term import Excess, Penalty

# All chosen.
_MODEL_ERROR = 0.05  # of the limit: a root that the model puts this near it is looked at truly
_FADE = 20.0  # the limit falls to nothing within 5% above the band, so that no root jumps in
_NEW_LINKS = 4  # fatal links often fail for one reason, and so are cured together
_OUTAGE_UNIT = 0.1  # the damping ratio that counts as 1 in an outage's excess
_FOLLOWED = 3  # roots of one outage, at most


class _Roots(NamedTuple):
    """A change dK in the gain with its delays moves each root by left' dK right."""

    s: ComplexArray
    left: ComplexArray
    right: ComplexArray

    @classmethod
    def near(cls, guesses: ComplexArray, loop: Loop) -> "_Roots":
        found = zip(*map(Characteristic(loop).follow, guesses), strict=True)
        return cls(*map(np.array, found))

    def gradients(
        self, candidate: Candidate, place: int, by_root: ComplexArray, kept: Mask | bool = True
    ) -> Matrix:
        """Of Re(by_root s), for each root."""
        signals = candidate.open_loops[place].on_signals(self.right)
        return candidate.entry_gradient(by_root[:, None] * self.left, signals, self.s, kept)


@dataclass(frozen=True, eq=False)
class DampingTerm(Penalty):
    requirement = "least_damping"

    least: float
    band: Callable[[int, float], float]  # of a place and the longest delay

    def _values(self, roots: ComplexArray, band: float) -> Matrix:
        beyond = np.maximum(roots.imag / band - 1, 0.0)
        return np.asarray(1 + roots.real / np.abs(roots) / self.least - _FADE * beyond)

    def excess(self, candidate: Candidate, place: int) -> Excess:
        model = candidate.model(place)
        band = self.band(place, model.loop.longest)
        guesses = model.eigenvalues[model.eigenvalues.imag > 0]
        guesses = guesses[self._values(guesses, band) > -self.room - _MODEL_ERROR]
        if not len(guesses):
            return Excess.none()
        roots = _Roots.near(guesses, model.loop)

        def gradients(chosen: Indices) -> Matrix:
            s = roots.s
            by_root = (1 / np.abs(s) - s.real * s.conj() / np.abs(s) ** 3) / self.least
            by_root += 1j * _FADE / band * (s.imag > band)
            return roots.gradients(candidate, place, by_root)[chosen]

        return Excess(self._values(roots.s, band), gradients)


class _Outage(NamedTuple):
    """The pattern of the `lost` links, and the roots that were nearest the axis at the last refit.

    A root's excess is its real part over its `unit`.
    """

    place: int
    lost: Mask
    guesses: ComplexArray = np.zeros(0, dtype=complex)
    units: Matrix = np.zeros(0)

    def loop(self, candidate: Candidate) -> tuple[Loop, Mask]:
        open_loop, controller = candidate.open_loops[self.place], candidate.controller
        kept = ~open_loop.network.entries(self.lost)
        return open_loop.close(controller._replace(K=controller.K * kept)), kept

    def gain_slopes(self, candidate: Candidate, guesses: ComplexArray) -> Matrix:
        """How fast each root's real part moves with the logarithm of the whole gain."""
        (loop, kept), K = self.loop(candidate), candidate.controller.K
        ones = np.ones(len(guesses), dtype=complex)
        by_K = _Roots.near(guesses, loop).gradients(candidate, self.place, ones, kept)[:, :-2]
        return np.asarray(np.abs(by_K @ K.ravel()))


@dataclass(frozen=True, eq=False)
class Outages(Penalty):
    """Most outages do no harm, so only those are watched that the true loop did not survive.

    With the links out, the room asks for 1% damping and 10% in gain, where that costs little.
    """

    requirement = ""

    kinds: tuple[str, ...]
    watched: tuple[_Outage, ...] = ()
    room: float = field(default=0.1, kw_only=True)

    def refitted(self, candidate: Candidate) -> Self:
        network, watched = candidate.open_loops[0].network, []
        for outage in self.watched:
            if (candidate.free & network.entries(outage.lost)).any():
                roots = PadeModel(outage.loop(candidate)[0], candidate.order).eigenvalues
                roots, decay = roots[roots.imag >= 0], -candidate.model(outage.place).abscissa
                units = _OUTAGE_UNIT * np.maximum(np.abs(roots), decay)
                worst = np.argsort(-roots.real / units)[:_FOLLOWED]
                roots = roots[worst]
                units = np.maximum(units[worst], outage.gain_slopes(candidate, roots))
                near = roots.real > -3 * self.room * units
                watched.append(outage._replace(guesses=roots[near], units=units[near]))
        return replace(self, watched=tuple(watched)) if self.watched else self

    def excess(self, candidate: Candidate, place: int) -> Excess:
        found = []
        for outage in self.watched:
            if outage.place == place and len(outage.guesses):
                loop, kept = outage.loop(candidate)
                found.append((_Roots.near(outage.guesses, loop), outage.units, kept))
        if not found:
            return Excess.none()

        def gradients(chosen: Indices) -> Matrix:
            rows = [r.gradients(candidate, place, 1 / units + 0j, kept) for r, units, kept in found]
            return np.vstack(rows)[chosen]

        return Excess(np.concatenate([r.s.real / units for r, units, _ in found]), gradients)

    def guarded(self, candidate: Candidate) -> Self:
        """Watch the loss of the SDN before it is fatal."""
        remote = ~np.eye(len(candidate.open_loops[0].network.nodes), dtype=bool)
        places = candidate.places if "sdn" in self.kinds else ()
        return self._watching([_Outage(place, remote) for place in places])

    def after_refusal(self, table: CaseTable, failure: Finding) -> Self:
        """Watch the loss of the SDN and of the first few fatal links, at every point."""
        network, found = table.problem.network, list[_Outage]()
        own = np.eye(len(network.nodes), dtype=bool)
        for place, loop in enumerate(table.cases.values()):
            if "sdn" in self.kinds and loop.stable and not loop.without_sdn.stable:
                found.append(_Outage(place, ~own))
            if "any_link" in self.kinds and loop.stable:
                fatal = (
                    out.link for out in loop.link_outages if out.link and not loop.survives(out)
                )
                for source, target in islice(fatal, _NEW_LINKS):
                    ends = own[network.nodes.index(target)], own[network.nodes.index(source)]
                    found.append(_Outage(place, np.outer(*ends)))
        return self._watching(found)

    def _watching(self, found: list[_Outage]) -> Self:
        known = {(outage.place, outage.lost.tobytes()) for outage in self.watched}
        new = [outage for outage in found if (outage.place, outage.lost.tobytes()) not in known]
        return replace(self, watched=(*self.watched, *new)) if new else self
