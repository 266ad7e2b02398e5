"""What each outage adds to J, as one frequency integral that all the links share.

With the link out, the loop is the whole one driven at that node's inputs by (I - g)^-1 times what
the link carries. The integrand falls as a sum of cosines over omega^2, which comes off in closed
form, and adaptive Gauss panels take the rest.
"""

import math

import numpy as np

from codesign.analysis.cost import Integrand, integrate
from codesign.analysis.frequency import Line
from codesign.analysis.outages.links import OutageLinks
from codesign.analysis.response import graded_edges
from codesign.base import ComplexArray, Matrix

_POINTS = 8  # of a panel
_WIDTH = 1.5  # of a first panel, over its distance to a root


def cost_work(links: OutageLinks) -> float:
    """About the multiplications that one frequency takes."""
    plant = links.sweep.loop.plant
    noises = plant.Bw.shape[1]
    solves = links.sweep.solver.work * (1 + noises / plant.m)
    return float(solves + plant.m * plant.n * (plant.n + noises) + 30 * links.inputs.size * noises)


def cost_changes(links: OutageLinks, line: Line, J: float, rtol: float) -> tuple[Matrix, Matrix]:
    """The change in J of outages that are all stable, and its error. J is the whole loop's."""
    changes, poles = _Changes(links, rtol), np.append(line.poles, line.clearance)
    edges = graded_edges(np.array([0.0, max(line.edges[-2], changes.pace)]), poles, _WIDTH)
    # Each further panel takes two halves.
    changes.most_panels = 2 * len(edges) + links.sweep.affordable(cost_work(links)) // _POINTS // 2
    rest = integrate(changes, edges, J + changes.closed_form)
    return changes.closed_form + rest.value, rest.error


class _Changes(Integrand):
    """What is left of each link's integrand, over pi."""

    points = _POINTS
    patience = 40  # the panels are not graded by the outages' own roots, which halving must find

    def __init__(self, links: OutageLinks, rtol: float) -> None:
        sweep, self._links = links.sweep, links
        super().__init__(sweep.solver, 0.0, rtol, slight=False)
        self.pace = pace = float(np.median(np.abs(sweep.guesses[: sweep.loop.plant.n])))
        self._lags, self._amplitudes = _asymptote(links)
        self.closed_form = (self._amplitudes * np.exp(-pace * self._lags)).sum(axis=1) / (2 * pace)

    def values(self, s: ComplexArray) -> Matrix:
        parts, omega = self.solver.batches(len(s), 4), s.imag[:, None]
        whole = np.vstack([_integrand(self._links, s[part]) for part in parts])
        turning = np.einsum("lj,klj->kl", self._amplitudes, np.cos(omega[..., None] * self._lags))
        return np.asarray((whole - turning / (omega**2 + self.pace**2)) / math.pi)


def _integrand(links: OutageLinks, s: ComplexArray) -> Matrix:
    """The change in the squared gain from w to z, with a column for each link."""
    plant, own = links.sweep.loop.plant, links.inputs
    same = np.array_equal(plant.B, plant.Bw)
    states, fed = links.sweep.solver.closed(s, plant.B if same else np.hstack([plant.B, plant.Bw]))
    both = np.concatenate([states, -fed], axis=1)
    noise = both[:, :, -plant.Bw.shape[1] :]
    pushed = both[:, :, : plant.m] + np.eye(plant.n + plant.m, plant.m, k=-plant.n)
    weighted = (plant.W @ pushed.view(float)).view(complex).conj().swapaxes(1, 2)
    carried = links.factors(s) * links.carried(noise[:, : plant.n])
    differences = links.differences(s, states)
    drive = carried / differences if links.rank == 1 else np.linalg.solve(differences, carried)
    energy = (weighted @ pushed)[:, own[:, :, None], own[:, None, :]]
    pull = 2 * (weighted @ noise)[:, own] + energy @ drive
    return np.asarray((drive.conj() * pull).real.sum(axis=(2, 3)))


def _asymptote(links: OutageLinks) -> tuple[Matrix, Matrix]:
    """The lags and amplitudes of the cosines in omega^2 times each link's integrand."""
    plant, own = links.sweep.loop.plant, links.inputs
    carried = (links.rows @ plant.Bw).reshape(len(links), links.rank, -1)
    terms = [(0.0, plant.cross.T @ plant.Bw)]
    terms += [(delay, -plant.R @ gain @ plant.Bw) for delay, gain in links.sweep.loop.terms()]
    lags = [np.abs(links.delays - delay) for delay, _ in terms]
    amplitudes = [2 * (carried * weighted[own]).sum(axis=(1, 2)) for _, weighted in terms]
    itself = (carried * (plant.R[own[:, :, None], own[:, None, :]] @ carried)).sum(axis=(1, 2))
    return np.column_stack([*lags, 0 * itself]), np.column_stack([*amplitudes, itself])
