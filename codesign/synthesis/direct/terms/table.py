"""Which term steers by which requirement. A new requirement is one more entry here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from codesign.analysis import default_band
from codesign.model import Problem
from codesign.synthesis.direct.terms.costs import (
    DecayRate,
    DelayMargin,
    DigitalIntegrators,
    MeanCost,
)
from codesign.synthesis.direct.terms.peaks import DiskMarginTerm, HinfNorm
from codesign.synthesis.direct.terms.roots import DampingTerm, MeanSquare, Outages
from codesign.synthesis.direct.terms.term import Barrier, Term


def _band(problem: Problem) -> Callable[[int, float], float]:
    given = problem.requirements.damping_below
    poles = [np.linalg.eigvals(each.open_loop.plant.A) + 0j for each in (problem, *problem.points)]
    return lambda place, longest: given or default_band(poles[place], longest)


_TERMS: dict[str, Callable[[Any, Problem], Term]] = {
    "min_delay_margin": lambda factor, _: DelayMargin(factor),
    "min_decay_rate": lambda rate, _: DecayRate(rate),
    "survive": lambda kinds, _: Outages(kinds),
    "min_disk_margin": lambda least, _: DiskMarginTerm(1 / least),
    "min_damping": lambda least, problem: DampingTerm(least, _band(problem)),
    "max_hinf_norm": lambda most, _: HinfNorm(most),
}


def terms_for(problem: Problem) -> tuple[Term, ...]:
    wanted = vars(problem.requirements)
    steering = [build(wanted[key], problem) for key, build in _TERMS.items() if wanted[key]]
    channels = (problem.packets.lan, problem.packets.sdn) if problem.packets else ()
    random = any(channel.loss or channel.latest or channel.trace for channel in channels)
    law = problem.open_loop.law
    integrates = law is not None and law.front.drift.size < problem.open_loop.drift.size
    guards: list[Term] = [MeanSquare()] if random else []
    guards += [DigitalIntegrators(weight=10 * Barrier.weight)] if integrates else []
    return MeanCost(), *guards, *steering
