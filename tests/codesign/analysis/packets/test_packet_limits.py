"""The longest period and the largest loss, against closed forms and dense scans."""

import math

import numpy as np
import pytest

from codesign import Problem, h2_cost, margins
from codesign.analysis import cost_curves, packet_cost, packet_limits, period_for_rise

INSTANT = {"B": 1, "tau_d": 0, "tau_o": 0}


def limits(**fields):
    return packet_limits(Problem(**fields).sampled())


@pytest.mark.parametrize("period", [0.05, 0.4, 5.0])
def test_the_longest_period_of_a_scalar_loop_has_its_closed_form(period):
    found = limits(**INSTANT, A=1, K=3, period=period)
    assert found.period_high == pytest.approx(math.log((3 + 1) / (3 - 1)), rel=1e-5)
    assert (found.loss_high > 0) == (period < found.period_high)


def test_the_largest_loss_of_deadbeat_control_has_its_closed_form():
    found = limits(**INSTANT, A=math.log(2), K=2 * math.log(2), period=1, on_loss="zero")
    assert found.loss_high == pytest.approx(1 / 4, rel=1e-5)


def test_a_gentle_gain_on_a_stable_plant_has_no_limit():
    assert limits(**INSTANT, A=-1, K=0.5, period=0.1)[:3] == (math.inf, 1.0, math.inf)


def test_a_narrow_window_of_unstable_periods_is_not_stepped_over():
    # Sampled every half cycle, the slowly growing mode is out of reach. The gain holds it on
    # either side of that period.
    fields = {"A": [[1e-5, 1], [-1, 1e-5]], "B": [0, 1], "K": [[0, -0.005]], "period": 1.0}
    fields |= {"state_node": [0, 0], "input_node": [0], "tau_d": 1.6, "tau_o": 1.6}

    def stable(period):
        return packet_cost(Problem(**fields | {"period": period}).sampled()).stable

    high = limits(**fields).period_high
    assert 0.97 * math.pi < high < math.pi
    assert stable(1.03 * math.pi)
    assert not stable(1.0001 * high)
    assert all(stable(period) for period in np.linspace(1, 0.9999 * high, 40))


def test_the_limits_under_uniform_jitter_are_those_of_the_extrapolated_J():
    fields = INSTANT | {"A": 0.3, "K": 1.2, "period": 0.5, "lan_jitter": 0.7}
    period, loss = limits(**fields)[:2]
    for key, limit in (("period", period), ("lan_loss", loss)):
        stable = [h2_cost(**fields | {key: limit * share}).stable for share in (0.9995, 1.0005)]
        assert stable == [True, False]


def test_a_loop_that_no_period_helps_has_no_longest_period():
    found = limits(**INSTANT, A=1, K=0.5, period=0.1)
    assert math.isnan(found.period_high)
    assert found.loss_high == 0
    assert "No period" in margins(**INSTANT, A=1, K=0.5, period=0.1).of_packets


def test_the_limits_say_what_they_leave_out():
    assert "saturation" in margins(**INSTANT, A=-1, K=3, period=0.1, u_max=1).message


def test_the_curves_pass_through_the_design():
    problem = Problem(**INSTANT, A=1, K=3, period=0.2)
    by_period, by_loss = cost_curves(problem.sampled(), *packet_limits(problem.sampled())[:2])
    J = h2_cost(problem).J
    assert dict(by_period)[0.2] == pytest.approx(J)
    assert by_loss[0] == pytest.approx([0, J])
    assert (np.diff(by_loss[:, 1]) > 0).all()


@pytest.mark.parametrize("delay", [0.0, 0.3, 0.38])
def test_sampling_at_the_period_for_a_rise_gives_that_rise(delay):
    problem = Problem(A=1, B=1, K=3, tau_d=delay, tau_o=delay)
    J = h2_cost(problem).J
    period = period_for_rise(problem, J, 0.1)
    assert pytest.approx(1.1 * J, rel=1e-4) == h2_cost(problem, period=period).J
