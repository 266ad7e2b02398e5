"""Each term of the direct method: its gradient against finite differences, and its value."""

from dataclasses import replace

import numpy as np
import pytest

from codesign import Problem
from codesign.cases import CaseTable
from codesign.synthesis.direct import Delays, Objective, Point
from tests.oracles import machines, mixed_problem

PLAIN = mixed_problem()
MEASURED = {
    "C": np.random.default_rng(1).normal(size=(3, 5)),
    "output_node": list("abc"),
    "state_node": None,
    "filters": [[[1], [1]], [[2, 0], [0.5, 1]]],
    "A": PLAIN.plant.A - 1.5 * np.eye(5) + 3 * (np.eye(5, k=1) - np.eye(5, k=-1)),
    "K": 0.1 * np.random.default_rng(2).normal(size=(3, 6)),
}
PACKETS = {"period": 0.07, "sdn_loss": 0.1, "sdn_jitter": [[0, 0.7], [0.05, 0.3]]}
LOOPS = {
    "states": lambda **more: PLAIN.replace(**more),
    "filters": lambda **more: mixed_problem(**MEASURED | more),
    "link delays": lambda **more: PLAIN.replace(extra_delay=[["a", "b", 0.03]], **more),
    "points": lambda **more: PLAIN.replace(points=[{"A": 0.9 * PLAIN.plant.A}], **more),
    "free mode": machines,
    "packets": lambda **more: mixed_problem(**MEASURED | PACKETS | more),
}
# Every limit is one that the loops break, so that its term is at work.
TERMS = {
    "MeanCost": {},
    "DelayMargin": {"min_delay_margin": 1.2},
    "DecayRate": {"min_decay_rate": 0.01},
    "DiskMarginTerm": {"min_disk_margin": 1.95},
    "HinfNorm": {"max_hinf_norm": 0.3},
    "DampingTerm": {"min_damping": 0.99, "damping_below": 8},
}


def point_of(problem, order=6):
    delays = replace(Delays.held(problem.tau_d, problem.tau_o - problem.tau_d), fixed=False)
    links = np.ones_like(problem.links)
    return Point(Objective.of(problem), links, problem.K, delays, order)


def only(point, name):
    (term,) = (term for term in point.objective.terms if type(term).__name__ == name)
    return replace(point, objective=replace(point.objective, terms=(term,))).refitted()


def assert_gradient(point, *, remote=True):
    rng, step = np.random.default_rng(0), 1e-5
    by_K, by_log_delay = point.slopes
    along_K = point.objective.gains.nearest(rng.normal(size=point.K.shape), point.free)
    moves = [(along_K, [0, 0]), (0 * along_K, [1, 0]), (0 * along_K, [0, 1])]
    for dK, stretch in moves[: 2 + remote]:
        ahead, behind = (
            replace(
                point,
                K=point.K + h * dK,
                delays=Delays.held(*point.delays.values * np.exp(h * np.array(stretch))),
            ).value
            for h in (step, -step)
        )
        slope = by_K @ dK.ravel() + by_log_delay @ stretch
        assert slope != 0
        assert slope == pytest.approx((ahead - behind) / (2 * step), rel=2e-4)


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("name", TERMS)
def test_gradient(name, loop):
    assert_gradient(only(point_of(LOOPS[loop](**TERMS[name])), name))


@pytest.mark.parametrize("loop", ["states", "filters", "points"])
@pytest.mark.parametrize("on_loss", ["hold", "zero"])
def test_gradient_over_packets(loop, on_loss):
    problem = LOOPS[loop](**PACKETS, on_loss=on_loss, sensor_noise=0.01)
    assert_gradient(only(point_of(problem), "MeanCost"))


@pytest.mark.parametrize("packets", [{}, {"period": 0.03}])
@pytest.mark.parametrize("kind", ["sdn", "any_link"])
def test_gradient_of_an_outage_that_the_gate_found(kind, packets):
    A, K = [[0.2, 1], [0.1, -0.5]], [[-0.8, -2], [3, 2.5]]
    problem = Problem(A=A, B=1, K=K, tau_d=0.05, tau_o=0.1, survive=kind, **packets)
    table, point = CaseTable(problem), only(point_of(problem), "Outages")
    failure = table.first_failure()
    assert failure.criterion.outage == kind
    assert point.value == 0
    watching = point.with_terms(lambda term: term.after_refusal(table, failure))
    assert_gradient(watching.refitted(), remote=kind != "sdn")


@pytest.mark.parametrize("loop", LOOPS)
def test_each_shortfall_is_the_verifiers(loop):
    problem = LOOPS[loop](damping_below=8)
    found = CaseTable(problem).cases.values()
    damping = min(each.damping.least for each in found)
    limits = {
        "min_disk_margin": 1.02 * min(each.disk.margin for each in found),
        "min_damping": min(1.02 * damping, 1),
        "max_hinf_norm": max(each.hinf.bound for each in found) / 1.02,
    }
    point = point_of(problem.replace(**limits))
    for name in ("DiskMarginTerm", "HinfNorm"):
        assert only(point, name).scores[0].shortfall == pytest.approx(0.02, abs=0.012)
    expected = 1 - damping / limits["min_damping"]
    assert only(point, "DampingTerm").scores[0].shortfall == pytest.approx(expected, abs=1e-6)


def test_an_outage_that_is_barely_survived_falls_short_by_its_gain_margin():
    A = [[0.2, 3, 0], [0, 0.2, 0], [0, 0, -0.05]]
    nodes = {"state_node": [0, 1, 1], "input_node": [0, 1]}
    K = [[0.206, 0, 0], [0.5, 2, 0]]  # alone, the first node needs a gain of 0.2
    problem = Problem(A=A, B=np.eye(3, 2), K=K, tau_d=0.01, tau_o=0.02, survive="sdn", **nodes)
    point = only(point_of(problem), "Outages")
    watching = point.with_terms(lambda term: term.guarded(point.candidate)).refitted()
    assert watching.scores[0].shortfall == pytest.approx(0.2 / 0.206 - 1, rel=0.01)


def test_an_idle_input_can_be_taken_up_between_two_refits():
    K = PLAIN.K * [[0], [1], [1]]
    point = only(
        point_of(PLAIN.replace(A=MEASURED["A"], K=K, min_disk_margin=1.95)), "DiskMarginTerm"
    )
    moved = replace(point, K=K + 1e-6 * PLAIN.K)
    assert moved.scores[0].shortfall == pytest.approx(point.scores[0].shortfall, abs=1e-3)
