"""The checks of the bill, the links, the bounds on K and the least delays."""

import math
from collections.abc import Iterator

import numpy as np

from codesign.cases import Quantity
from codesign.model import BUDGET_SLACK, Problem, count_links
from validate.checks.row import Check, bound
from validate.verdict import Verdict


def network_checks(problem: Problem) -> Iterator[Check]:
    """The bill, the links, the bounds on K and the least delays, which need no analysis."""
    network, wanted, links = problem.network, problem.requirements, problem.links
    _, tau_d, tau_o = problem.controller
    if network.budget is not None and network.priced:
        bill = problem.bill
        advice = (
            f"Raise the budget to {bill:.6g}, lengthen the delays, or drop links; "
            "`design` does the last two for you."
            if bill < math.inf
            else "A link with no delay costs without limit: make 0 < tau_d < tau_o."
        )
        slack = BUDGET_SLACK * network.budget
        spent = Quantity.about(bill, 0.0)
        yield bound("budget", "budget", spent, network.budget, advice, upper=True, tolerance=slack)
    elif network.budget is not None:
        advice = "Give lan_price and sdn_price, so that the bill can be worked out."
        figures = math.nan, 0.0, network.budget, 0.0
        yield Check("budget", *figures, Verdict.INCONCLUSIVE, advice, id="budget")
    if wanted.forbidden_links or wanted.required_links:
        wrong = (links & ~wanted.allowed(network)) | (wanted.required(network) & ~links)
        fixes = [
            f"{'remove' if links[i, j] else 'add'} {network.nodes[j]} -> {network.nodes[i]}"
            for i, j in np.argwhere(wrong)
        ]
        advice = f"Design again with these requirements, to {', '.join(fixes[:6])}."
        yield bound("links", "links", Quantity.about(len(fixes), 0.0), 0.0, advice, upper=True)
    yield from _gain_bounds(problem)
    for name, delay, least, used in (
        ("tau_d", tau_d, wanted.min_tau_d, links.any()),
        ("tau_c", tau_o - tau_d, wanted.min_tau_c, count_links(links).n_off),
    ):
        if least and used:
            advice = f"The network cannot be that fast: design again with min_{name}."
            slack = 1e-12 * tau_o
            yield bound(
                name,
                f"least {name}",
                Quantity.about(delay, 0.0),
                least,
                advice,
                upper=False,
                tolerance=slack,
            )


def _gain_bounds(problem: Problem) -> Iterator[Check]:
    """The value counts the entries that are out of bounds, by however little."""
    if problem.K is None or not {"K_min", "K_max"} & problem.fields().keys():
        return
    K = problem.K
    low, high = problem.requirements.gain_bounds(K.shape)
    faults = [
        f"row {i + 1}, column {j + 1} is {float(K[i, j])}, "
        + (f"below {float(low[i, j])}" if K[i, j] < low[i, j] else f"above {float(high[i, j])}")
        for i, j in np.argwhere((low > K) | (high < K))
    ]
    advice = f"Design again with these bounds: {'; '.join(faults[:3])}."
    outside = Quantity.about(len(faults), 0.0)
    yield bound("K_bounds", "bounds on K", outside, 0.0, advice, upper=True)
