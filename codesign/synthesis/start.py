"""A stabilising start that needs nothing from the user, for all three methods."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from codesign.analysis import RationalModel
from codesign.base import Mask, Matrix, cached_property
from codesign.cases import CaseTable
from codesign.errors import NoDesignError
from codesign.model import Controller, Problem, count_links
from codesign.synthesis.direct import ORDERS, Delays, Forecast, Objective, Point, Rules, stabilise
from codesign.synthesis.front import fixed_delays
from codesign.synthesis.robust import without_robustness
from codesign.synthesis.solvability import lqr

# All tuned.
_CAUTIONS = (1.0, 1e1, 1e2, 1e3, *(100.0**k for k in range(2, 16)))  # factors on R
_NEGLIGIBLE_DELAY = 1e-7  # over the loop's fastest rate; a shorter one only spoils the model
_ROUNDS = 30
_RESTARTS = 4
_RIDGE = 1e-6  # keeps signals that are nearly alike from getting huge and opposite gains
_THINNING = 0.7  # each sparser pattern shortens the delays by about this factor
_BUDGET_STRIDES = (0.5, 0.8, 0.95)


class Starter:
    """Finds points that are truly stable and keep any delay margin and decay rate required."""

    def __init__(self, problem: Problem, tick: Callable[[], None]) -> None:
        self._problem, self._tick, self._objective = problem, tick, Objective.of(problem)
        self._budget = problem.network.budget or math.inf
        self.rules, open_loop = Rules.of(problem), self._objective.open_loop
        # Delay helps only by turning an oscillation, and the least damped one matters most.
        self._poles = np.linalg.eigvals(open_loop.plant.A)
        swinging = self._poles[
            self._poles.imag > np.maximum(-self._poles.real, 1e-6 * np.abs(self._poles).max())
        ]
        self._half_period = (
            math.pi / swinging[np.argmax(swinging.real)].imag if len(swinging) else 0.0
        )
        self._without_robustness = without_robustness(problem)
        self._lqr = cache(lambda caution: lqr(open_loop, caution))

    def at_delays(self, tau_d: float, tau_o: float) -> Point | None:
        """A dense stabilising gain for delays that are held, whatever they cost."""
        delays, K = Delays.held(tau_d, tau_o - tau_d), self._problem.K
        if K is not None and (point := self._settle(self._dense(K, delays), 0)).feasible:
            return point
        point = self._from_scratch(delays)
        return point if point.feasible else None

    def within_budget(self) -> list[Point]:
        """The densest start that was found, and the user's own gain if that is stable.

        Raises NoDesignError, with the least budget that gave a start, if there is none.
        """
        problem, budget = self._problem, self._budget
        own = None
        if problem.K is not None:
            own = self.at(Controller(problem.K, problem.tau_d or 0.0, problem.tau_o or 0.0))
        found = self._search(budget)
        if found is None and own is None:
            if problem.network.fixed_delays:
                raise NoDesignError(
                    "No stabilising gain was found at the fixed delays. Check their units, the "
                    "forbidden links, the bounds on K and the required margins."
                )
            return [self._walk_down_to(budget)]
        return [point for point in (found, own) if point is not None]

    def affordable(self, tau_d: float, tau_c: float) -> tuple[float, float]:
        """These delays, stretched if need be until the densest pattern is within budget."""
        return self._shortest(self.rules.allowed, self._budget).near(tau_d, tau_c).values

    def _shortest(self, links: Mask, budget: float) -> Delays:
        problem, wanted = self._problem, self._problem.requirements
        if given := fixed_delays(problem):
            return Delays.held(given[0], given[1] - given[0])
        tariff = problem.network.tariff(count_links(links))
        least = max(wanted.min_tau_d, self._floor), max(wanted.min_tau_c, self._floor)
        return Delays.shortest(tariff, budget, least, self._half_period)

    @cached_property
    def _floor(self) -> float:
        """With free links the delays may be exactly 0, which needs no model at all."""
        plant, network, solution = (
            self._objective.open_loop.plant,
            self._problem.network,
            self._lqr(1.0),
        )
        closed = np.linalg.eigvals(plant.A - plant.B @ solution[0]) if solution else self._poles
        speed = float(np.abs([*self._poles, *closed]).max())
        return (
            _NEGLIGIBLE_DELAY / speed if speed and (network.lan_price or network.sdn_price) else 0.0
        )

    def at(self, controller: Controller, *, rounds: int = 0) -> Point | None:
        """A start on a controller's links, at delays that it can afford, if so many `rounds` of
        stabilisation are enough."""
        problem, (given, tau_d, tau_o) = self._problem, controller
        links = (problem.network.links(given) & self.rules.allowed) | self.rules.required
        if not links.any():
            return None
        delays = self._shortest(links, self._budget).near(tau_d, tau_o - tau_d)
        K = self._objective.gains.nearest(given, problem.network.entries(links))
        point = self._settle(Point(self._objective, links, K, delays, ORDERS[0]), rounds)
        return point if point.feasible else None

    def _search(self, budget: float) -> Point | None:
        """Try the dense pattern at several delays, and then ever sparser ones."""
        failed = []
        for delays in self._delay_guesses(budget):
            point = self._from_scratch(delays)
            if point.feasible:
                return point
            failed.append(point)
        if self._problem.network.fixed_delays:
            return None
        return self._by_thinning(min(failed, key=lambda point: point.abscissa))

    def _delay_guesses(self, budget: float) -> Iterator[Delays]:
        problem, shortest = self._problem, self._shortest(self.rules.allowed, budget)
        if problem.tau_d is not None and problem.tau_o is not None:
            given = shortest.near(problem.tau_d, problem.tau_o - problem.tau_d)
            yield given
            if sum(given.values) < 1.1 * sum(shortest.values):
                shortest = given
            else:
                yield shortest
        else:
            yield shortest
        # Where only delay can stabilise, it must turn the oscillation by the right angle.
        if not shortest.fixed and (quarter := self._half_period / 2):
            tau_d, tau_c = shortest.values
            lag = 0.0 if self.rules.allowed.diagonal().any() else tau_c
            first = math.ceil(1.02 * (tau_d + lag) / quarter) or 1
            for turns in range(first, first + 3):
                yield shortest.near(turns * quarter - lag, tau_c)

    def _dense(self, K: Matrix, delays: Delays) -> Point:
        # The model must follow the oscillation's phase, or it would miss a window of stability.
        needed = 1.5 * sum(delays.values) / self._half_period + 1 if self._half_period else 0
        order = next((k for k in ORDERS if k >= needed), ORDERS[0])
        K = self._objective.gains.nearest(K, self._problem.network.entries(self.rules.allowed))
        return Point(self._objective, self.rules.allowed, K, delays, order)

    def _from_scratch(self, delays: Delays) -> Point:
        """The best LQR gain, stabilised if need be."""
        place = partial(self._dense, delays=delays)
        best = place(np.zeros(self._problem.network.local.shape))
        previous, unit = best.K, self._objective.gains.units.gains
        for caution in _CAUTIONS:  # a gentler gain bears more delay
            self._tick()
            if solution := self._lqr(caution):
                point = place(self._from_signals(solution[0]))
                change, size = (np.linalg.norm(K / unit) for K in (point.K - previous, point.K))
                if change <= 1e-2 * size or (best.K.any() and best.value < point.value):
                    break
                best, previous = min(best, point, key=lambda p: (p.value, p.abscissa)), point.K
        best = self._settle(best, _ROUNDS)
        # Which output feedbacks stabilise is no convex question, so one failure shows little.
        if not self._objective.open_loop.full_state:
            random, size = np.random.default_rng(0), np.abs(previous) + np.abs(best.K) + 1e-3 * unit
            for _ in range(_RESTARTS):
                if not best.feasible:
                    other = self._settle(place(size * random.standard_normal(size.shape)), _ROUNDS)
                    best = min(best, other, key=lambda p: (not p.feasible, p.abscissa))
        return best

    def _from_signals(self, gain: Matrix) -> Matrix:
        """The gain on the signals that best imitates a stabilising one on the states."""
        open_loop = self._objective.open_loop
        if open_loop.full_state:
            return gain
        plant, C, drift = open_loop.plant, open_loop.C, open_loop.drift
        pinned = (drift.basis, drift.pivots) if drift.size else None
        model = RationalModel(plant.A - plant.B @ gain, plant.Bw, plant.Q, pinned)
        if not model.stable:
            return np.zeros((plant.m, len(C)))
        covariance = C @ model.L @ C.T
        spread, firm = self._objective.gains.as_variance(covariance.diagonal())
        covariance += firm + np.diag(_RIDGE * spread**2)
        return np.linalg.solve(covariance, C @ model.L @ gain.T).T

    def _settle(self, point: Point, rounds: int) -> Point:
        """Stabilise the model, and raise its order until the true loop is stable too."""
        for order in [k for k in ORDERS if k >= point.order]:
            point = replace(point, objective=self._objective, order=order)
            point = stabilise(point, rounds=rounds, tick=self._tick)
            if not point.feasible or self.truly_holds(point):
                return point
            point = replace(point, delays=point.delays.reined_in())
        return replace(
            point, objective=replace(self._objective, discount=1 / point.controller.tau_o)
        )

    def truly_holds(self, point: Point) -> bool:
        return CaseTable(self._without_robustness, point.controller).first_failure() is None

    def _by_thinning(self, point: Point) -> Point | None:
        """Give up the links that help least, for the shorter delays that this buys."""
        while point.value < math.inf and (forecast := self._sparser(point)):
            point = self._settle(point.on_links(forecast.links, forecast.K), _ROUNDS)
            if point.feasible:
                return point
        return None

    def _sparser(self, point: Point) -> Forecast | None:
        network = self._problem.network

        def least_tau_o(forecast: Forecast) -> float:
            return sum(map(math.sqrt, network.tariff(count_links(forecast.links)))) ** 2

        first = forecast = Forecast(point, self.rules)
        while (now := least_tau_o(forecast)) > _THINNING * least_tau_o(first):
            options = [forecast.copy().thin_to(forecast.n_off * 9 // 10)]
            options += forecast.without_a_lan_link(2)
            options = [option for option in options if 0 < least_tau_o(option) < now]
            if not options:
                break
            harms = [(o.gain_rise - forecast.gain_rise) / (now - least_tau_o(o)) for o in options]
            forecast = options[int(np.argmin(harms))]
        return None if forecast is first else forecast

    def _walk_down_to(self, budget: float) -> Point:
        """Start where the delays are negligible, and follow the design down in budget.

        The budgets tried do not depend on the user's, so the least one reported works when given.
        """
        speed = float(np.abs(self._poles).max()) or 1.0
        reached = 100 * speed * sum(self._shortest(self.rules.allowed, 1.0).values) or budget
        point = self._search(reached)
        if point is None:
            raise NoDesignError(
                "No stabilising gain was found at any budget. "
                "Check the forbidden links, the least delays and the required margins."
            )
        for stride in _BUDGET_STRIDES:
            while reached > budget:
                delays = point.delays.repriced(point.delays.tariff, stride * reached)
                trial = self._settle(replace(point, delays=delays), _ROUNDS)
                found = trial if trial.feasible else self._by_thinning(trial)
                if found is None:
                    break
                point, reached = found, stride * reached
        if reached > budget:
            raise budget_too_small(budget, reached)
        delays = self._shortest(point.links, budget).near(*point.delays.values)
        return replace(point, delays=delays)


def budget_too_small(budget: float, enough: float) -> NoDesignError:
    unit = 10.0 ** (math.floor(math.log10(enough)) - 2)
    least = float(f"{math.ceil(enough / unit) * unit:.3g}")
    return NoDesignError(
        f"No stabilising design was found within the budget {budget:g}. "
        f"The smallest budget for which one was found is {least:g}.",
        least,
    )
