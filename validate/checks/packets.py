"""The loop over its packets at each point, and the check of its J by simulation."""

import math
from dataclasses import dataclass, field
from functools import partial

from codesign.answers import stability_in_words
from codesign.cases import Basis, Case, sentence
from simulate import Estimate, Status
from validate.checks.agreement import DISAGREEMENT
from validate.checks.row import Check
from validate.checks.witness import Simulation, packet_band
from validate.verdict import Verdict


@dataclass(frozen=True)
class OverPackets:
    """The loop over packets at one operating `point`, which is None for [plant].

    `stable` is in mean square, and None if it could not be told. Unless the figures are `exact`
    they are the simulation's, and `J_error` is the band that chance leaves once in 10,000 runs.
    `growth_rate` is that of the root mean square, where it is known.
    """

    point: str | None
    exact: bool
    stable: bool | None
    J: float
    J_error: float
    growth_rate: float
    growth_rate_error: float
    message: str
    simulation: Estimate | None = field(default=None, repr=False)

    @property
    def where(self) -> str:
        return "" if self.point is None else f"At the point {self.point!r}: "

    @classmethod
    def of(cls, case: Case, witness: Simulation) -> "OverPackets":
        """A further point is simulated only if nothing else can answer."""
        rate, cost = case.stability, case.cost
        run = witness.run(case) if case.simulated or (case.stable and case.point is None) else ""
        message = sentence(rate.detail) if case.simulated else stability_in_words(case)
        if isinstance(run, str) and not case.simulated:
            message = f"{message} {run}".rstrip()
        figures = case.stable, cost.value, cost.error, rate.value, rate.error
        estimate = None if isinstance(run, str) else run
        return cls(case.point, not case.simulated, *figures, message, estimate)


def packet_simulation_check(figures: OverPackets, rtol: float) -> Check:
    """Heavy tails leave the verdict to an exact J, since no length of run would settle them."""
    row = partial(Check, "simulated J over packets", id="simulated_J", basis=Basis.SIMULATED)
    estimate = figures.simulation
    reference, tolerance = figures.J if figures.exact else math.nan, rtol * figures.J
    if estimate is None:
        return row(math.nan, math.nan, reference, tolerance, Verdict.INCONCLUSIVE, figures.message)
    band, verdict, advice, binding = packet_band(estimate), Verdict.PASS, "", True
    if not figures.exact:
        advice = "There is no exact J to hold it against."
        if not estimate.converged:
            verdict, advice = Verdict.INCONCLUSIVE, estimate.message
    elif estimate.status is Status.UNSTABLE:
        verdict, advice = Verdict.FAIL, f"The simulation grows without limit. {DISAGREEMENT}"
    elif estimate.status in (Status.HEAVY_TAILS, Status.UNDECIDED):
        verdict, binding = Verdict.INCONCLUSIVE, False
        advice = f"{estimate.message} The exact J stands, so this leaves the verdict alone."
    elif not estimate.converged:
        verdict, advice = Verdict.INCONCLUSIVE, estimate.message
    elif abs(estimate.J - figures.J) > band + figures.J_error:
        verdict, advice = Verdict.FAIL, DISAGREEMENT
    elif not figures.J_error <= tolerance:
        verdict = Verdict.INCONCLUSIVE
        advice = f"The exact J could only be found to within {figures.J_error:.2g}."
    return row(estimate.J, band, reference, tolerance, verdict, advice, binding)
