"""The sparsity front: the one gate through which every method's designs reach the user."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from codesign.base import Deadline, Mask, Matrix, Result, read_only
from codesign.cases import Basis, CaseTable, Finding
from codesign.model import BUDGET_SLACK, Controller, LinkCounts, Problem, Tariff
from codesign.synthesis.units import Scales

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Design(Result):
    """One row of the front: truly stable, within budget, and with its true J.

    S = S_lan + S_sdn is the bill. n_row, n_col and n_off count links, and n_zero the zeros of K.
    J is that of [plant], over the packets if there are any, and `J_ideal` is without them. It is
    not `J_is_exact` where only simulation can follow the packets. `J_mean` and `J_worst` are over
    [plant] and the operating points. The three margins are the worst over those too, and are
    worked out only for a problem with a requirement on robustness.
    """

    method: str
    K: Matrix = field(repr=False)
    tau_d: float
    tau_o: float
    J: float
    J_error: float
    abscissa: float
    S: float
    S_lan: float
    S_sdn: float
    n_row: int
    n_col: int
    n_off: int
    n_zero: int
    J_mean: float
    J_worst: float
    J_ideal: float
    J_is_exact: bool = True
    disk_margin: float = math.nan
    least_damping: float = math.nan
    hinf_norm: float = math.nan

    def put_into(self, problem: Problem) -> Problem:
        """The problem under this controller, with its J as the claim if that is exact."""
        claim = self.J if self.J_is_exact else None
        return problem.replace(K=self.K, tau_d=self.tau_d, tau_o=self.tau_o, J=claim)

    @property
    def controller(self) -> Controller:
        return Controller(self.K, self.tau_d, self.tau_o)

    def _draw(self) -> "Figure":
        """The entries of the gain."""
        from codesign.figures import entries

        return entries("entry of K", self.K)


@dataclass(frozen=True)
class Progress:
    """What a design run is doing. `fraction` runs from 0 to 1 for each method."""

    method: str
    message: str
    fraction: float
    best_J: float

    def __str__(self) -> str:
        best = f", best J {self.best_J:.6g}" if self.best_J < math.inf else ""
        return f"{self.method} {self.fraction:.0%}: {self.message}{best}"


def best_of(designs: Iterable[Design]) -> Design | None:
    return min(designs, key=lambda design: design.J_mean, default=None)


def fixed_delays(problem: Problem) -> tuple[float, float] | None:
    """tau_d and tau_o, if a design must keep them."""
    if problem.network.fixed_delays and problem.tau_d is not None and problem.tau_o is not None:
        return problem.tau_d, problem.tau_o
    return None


class Front:
    """Collects one method's designs, and keeps the best for each level of sparsity.

    `refusal` says which requirement the last controller failed, if one,
    and `refused` keeps all that did.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        *,
        deadline: Deadline | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.problem, self.method = problem, method
        self.deadline, self._progress = deadline or Deadline(), progress
        self._over_budget: list[tuple[float, Controller]] = []
        self.unconstrained: Design | None = None  # the best without the requirements on robustness
        self.refusal: tuple[CaseTable, Finding] | None = None
        self.refused: list[tuple[Finding, Controller]] = []
        self._designs: dict[tuple[LinkCounts, int], Design] = {}

    @property
    def designs(self) -> list[Design]:
        """The designs so far, densest first, less those that another makes pointless."""
        found = list(self._designs.values())
        kept = [design for design in found if not any(_beats(other, design) for other in found)]
        return sorted(kept, key=lambda d: (-d.n_off, -d.n_row - d.n_col, d.n_zero))

    def beside(self, problem: Problem, label: str, *, silent: bool = False) -> "Front":
        """A front for another problem, with half of the time left and its progress labelled."""
        method = f"{self.method}, {label},"
        report = None if silent else self._progress
        progress = report and (lambda state: report(replace(state, method=method)))
        return Front(problem, self.method, deadline=self.deadline.share(0.5), progress=progress)

    def twin(self) -> "Front":
        """An empty and silent front under the same deadline, for work on another thread."""
        return Front(self.problem, self.method, deadline=self.deadline)

    def take_over(self, twin: "Front") -> None:
        """Keep what the twin has found. Any work on it ends at its next checkpoint."""
        twin.deadline = Deadline(0)
        for design in list(twin._designs.values()):
            self.record(design)
        self.refused += twin.refused

    def checkpoint(self, message: str = "", fraction: float = 0.0) -> None:
        """Raise OutOfTime if the time is up. With a message, also report progress."""
        if message and self._progress:
            best = min((design.J_mean for design in self._designs.values()), default=math.inf)
            self._progress(Progress(self.method, message, fraction, best))
        self.deadline.require()

    def offer(self, controller: Controller) -> Design | None:
        """Certify a controller and record it. Returns None if it may not be on the front.

        A required link that carries no gain gets a token one, so that the bill counts it.
        """
        network, K = self.problem.network, controller.K
        idle = network.entries(self.problem.requirements.required(network) & ~network.links(K))
        if idle.any():
            unit = Scales.of(self.problem.open_loop).gains
            low, high = self.problem.requirements.gain_bounds(K.shape)
            token = np.where(high > 0, 1e-14, -1e-14) * np.abs(K / unit).max() * unit
            K = np.where(idle, np.clip(token, low, high), K)
        design = self.certify(controller._replace(K=K))
        if design is not None:
            self.record(design)
        return design

    def affords(self, links: Mask) -> bool:
        """Whether the budget covers these links. Delays that may move can always make it do so."""
        network, delays = self.problem.network, fixed_delays(self.problem)
        if delays is None or network.budget is None:
            return True
        return network.bill(network.entries(links), *delays) <= network.budget * (1 + BUDGET_SLACK)

    def least_budget(self) -> float | None:
        """The least bill of the offers that failed only for being over budget."""
        free = Front(self.problem.replace(budget=None), self.method)
        for bill, controller in sorted(self._over_budget, key=lambda offer: offer[0]):
            if bill < math.inf and free.certify(controller):
                return bill
        return None

    def record(self, design: Design) -> None:
        level = _level(design)
        if level not in self._designs or design.J_mean < self._designs[level].J_mean:
            self._designs[level] = design

    def certify(self, controller: Controller) -> Design | None:
        """Check the budget, the requirements and true stability, and work out the true J."""
        network, wanted = self.problem.network, self.problem.requirements
        (K, tau_d, tau_o), self.refusal = controller, None
        links, counts = network.links(K), network.counts(K)
        tau_d, tau_o = fixed_delays(self.problem) or (tau_d, tau_o if counts.n_off else tau_d)
        low, high = wanted.gain_bounds(K.shape)
        tariff = network.tariff(counts) if network.priced else Tariff(math.nan, math.nan)
        bill = tariff.bill(tau_d, tau_o)
        if bill > (network.budget or math.inf) * (1 + BUDGET_SLACK):
            self._over_budget.append((bill, Controller(K, tau_d, tau_o)))
            return None
        if (
            (links & ~wanted.allowed(network)).any()
            or (wanted.required(network) & ~links).any()
            or ((low > K) | (high < K)).any()
            or not wanted.delays_hold(counts, tau_d, tau_o)
        ):
            return None
        controller = Controller(K, tau_d, tau_o)
        table = CaseTable(self.problem, controller)
        if failure := table.first_failure():
            self.refusal = table, failure
            self.refused.append((failure, controller))
            return None
        costs = [case.cost for case in table.cases.values()]
        if not all(math.isfinite(cost.value) for cost in costs):
            return None
        ideal = table.nominal.ideal
        return Design(
            self.method,
            read_only(K + 0.0),  # a copy, without negative zeros
            float(tau_d),
            float(tau_o),
            costs[0].value,
            costs[0].error,
            (ideal if ideal and ideal.stable else table.nominal).stability.value,
            bill,
            tariff.lan(tau_d),
            tariff.sdn(tau_o - tau_d),
            *counts,
            n_zero=int(K.size - np.count_nonzero(K)),
            J_mean=sum(cost.value for cost in costs) / len(costs),
            J_worst=max(cost.value for cost in costs),
            J_ideal=ideal.cost.value if ideal else math.nan,
            J_is_exact=all(cost.basis is Basis.EXACT for cost in costs),
        )

    def add_margins(self) -> None:
        """Work out the margins of each design that is left, the best first."""
        for design in sorted(self.designs, key=lambda design: design.J_mean):
            self.checkpoint("working out the margins of each design", 1.0)
            self._designs[_level(design)] = self._with_margins(design)
        if self.unconstrained:
            self.unconstrained = self._with_margins(self.unconstrained)

    def _with_margins(self, design: Design) -> Design:
        cases = CaseTable(self.problem, design.controller).cases.values()
        return replace(
            design,
            disk_margin=min(case.disk.margin for case in cases),
            least_damping=min(case.model.least_damped(case.band, 1).least for case in cases),
            hinf_norm=max(case.hinf.bound for case in cases),
        )


def _level(design: Design) -> tuple[LinkCounts, int]:
    return LinkCounts(design.n_row, design.n_col, design.n_off), design.n_zero


def _beats(one: Design, other: Design) -> bool:
    """Whether it has a lower J with no more of anything, or with fewer links and a lower bill."""
    if one.n_off == other.n_off:
        leaner = one.n_row + one.n_col <= other.n_row + other.n_col and one.n_zero >= other.n_zero
    else:
        leaner = one.n_off < other.n_off and not one.S >= other.S * (1 - 2 * BUDGET_SLACK)
    return leaner and one.J_mean < other.J_mean
