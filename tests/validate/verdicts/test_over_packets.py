"""Margins of the sampled loop from both sides, and what a stand-in's margin must show to pass."""

import math
from dataclasses import replace

import pytest

import codesign
import validate
from tests.validate.verdicts.loops import ROWS, admitted, lossy, only, shared, verified

# x+ = (1 - k (1 - tau)) x - k tau x-, whose multipliers have the size sqrt(k tau).
HELD = codesign.Problem(A=0, B=1, K=1.6, tau_d=0.2, period=1)
RATE = -math.log(0.32) / 2
FIGURES = {
    "min_decay_rate": RATE,
    "min_damping": RATE / math.hypot(RATE, math.acos(-0.14 / 0.32**0.5)),
    "min_delay_margin": 1 / 0.32,
}


@pytest.mark.parametrize(("room", "verdict"), [(1e-3, "pass"), (-1e-3, "fail")])
def test_the_limits_are_sharp(room, verdict):
    limits = {key: value * (1 - room) for key, value in FIGURES.items()}
    assert verified(HELD.replace(**limits)) == only(verdict, *(ROWS[key] for key in limits))
    for key, value in limits.items():
        assert admitted(HELD.replace(**{key: value})) == (verdict == "pass")


@pytest.mark.parametrize(("share", "verdict"), [(1.009, "inconclusive"), (1.011, "fail")])
def test_a_delay_margin_fails_only_beyond_its_error(alter, share, verdict):
    error = 0.01 * FIGURES["min_delay_margin"]
    alter("Intervals.scale", lambda scale: lambda end: replace(scale(end), high_error=error))
    problem = HELD.replace(min_delay_margin=share * FIGURES["min_delay_margin"])
    assert verified(problem) == only(verdict, "delay margin")


@pytest.mark.parametrize("delay", [0.0, 1.2])
def test_the_band_of_a_discrete_loop_follows_its_dead_times(delay):
    problem = codesign.Problem(A=-1, B=1, C=1, K=0.5, tau_d=0.1, sample_time=1.0)
    problem = problem.replace(input_delay=delay, output_delay=delay / 2)
    assert codesign.margins(problem).damping_below == pytest.approx(math.pi / (0.1 + 1.5 * delay))


def limited(**fields):
    return lossy(k=0.5, u_max=50, **fields).replace(A=-0.1, tau_d=0.1, tau_o=0.1)


@pytest.mark.parametrize(
    ("stable", "verdict"), [(True, "pass"), (False, "fail"), (None, "inconclusive")]
)
@pytest.mark.parametrize(
    ("wanted", "promised", "doubted"),
    [
        ({"min_disk_margin": 0.5}, {(5 / 3, 1), (3 / 5, 1)}, (5 / 3, 1)),
        ({"min_disk_margin": 0.5}, {(5 / 3, 1), (3 / 5, 1)}, (3 / 5, 1)),
        ({"min_delay_margin": 2}, {(1, 2)}, (1, 2)),
    ],
)
def test_simulation_must_confirm_what_a_stand_in_promises(
    intercept, wanted, promised, doubted, stable, verdict
):
    asked = []

    def simulated(real, problem, loop, **options):
        asked.append((loop.controller.K.item() / 0.5, loop.routes[0].delay / 0.1))
        return stable if asked[-1] == pytest.approx(doubted) else True

    intercept("stable_over_packets", simulated)
    assert verified(limited(**wanted)) == only(verdict, *map(ROWS.get, wanted))
    assert not stable or sorted(asked) == [pytest.approx(each) for each in sorted(promised)]


def test_what_fails_on_a_stand_in_fails_whatever_the_simulation_says(intercept):
    intercept("stable_over_packets", lambda real, *arguments, **options: None)
    problem = HELD.replace(K=0.5, lan_trace=[0, 0.01], min_disk_margin=1.5)
    assert verified(problem) == only("fail", "disk margin")


def test_a_margin_is_a_stand_ins_although_the_cost_is_exact(alter):
    alter("MomentModel.margins_left_out", lambda keys: ("lan_burst",))
    result = validate.verify(lossy(min_disk_margin=0.1, max_J=3))
    bases = {row.id: row.basis for row in result.checks if row.binding and not row.ideal}
    assert (bases["J"], bases["disk_margin"]) == ("exact", "stand_in")


def test_a_loop_without_links_survives_their_loss():
    assert verified(limited(survive=["any_link"])) == only("pass")


@pytest.mark.parametrize(("model", "verdict"), [(False, "fail"), (None, "inconclusive")])
@pytest.mark.parametrize("wanted", [{"min_disk_margin": 0.1}, {"max_hinf_norm": 100}])
def test_no_margin_holds_without_a_stable_model(alter, intercept, wanted, model, verdict):
    """Stability, J and the outages are the simulation's all the same."""
    alter("MomentModel.stable", lambda stable: model)
    intercept("stable_over_packets", lambda real, *arguments, **options: True)
    problem = shared((0.5, 0.1, 0.1), A=0, period=1, lan_trace=[0, 0.01], **wanted)
    problem = problem.replace(survive=["sdn", "any_link"], max_J=100, min_decay_rate=0.01)
    assert verified(problem) == only(verdict, *map(ROWS.get, wanted))
    assert not admitted(problem)


@pytest.mark.filterwarnings("ignore::codesign.InputWarning")
@pytest.mark.parametrize("period", [None, 0.1])
def test_limited_inputs_fail_a_growing_plant(period):
    problem = codesign.Problem(A=0.5, B=1, K=2, tau_d=0.05, period=period, u_max=1)
    assert validate.verify(problem).verdict == "fail"
    assert not admitted(problem)
