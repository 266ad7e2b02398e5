"""Digital loops, against Jitterbug's values and against other statements of the same loop."""

import math

import numpy as np
import pytest

from codesign import Problem
from codesign.analysis.packets import MomentModel
from tests.sampled_loops import DIGITAL, FILTERED, MACHINES, SPRING

# Jitterbug's pendulum under an LQG controller (Cervin and Lincoln, Jitterbug 1.23).
LAW = [-125.53605379534851, 13.339366581071182, 0.2525121980069907]
PENDULUM = {"A": [[0, 1], [1, 0]], "B": [0, 1], "Bw": [0, math.sqrt(10)], "Q": [10, 0], "R": 1e-3}
PENDULUM |= {"C": [[1, 0]], "K": 196.99827065099652, "Ck": [LAW], "sample_time": 0.05}
PENDULUM |= {"Bk": [1.2191019899911055, 4.752084162805219, -196.99827065099652], "tau_d": 0.02}
PENDULUM |= {"lan_loss": 0.2, "sensor_noise": 1e-3}
PENDULUM["Ak"] = [
    [-0.2500121390599536, 0.044017670759044544, 0.000686587675711007],
    [-6.846251426984264, 0.6010092331553392, 0.01243983343891511],
    [-entry for entry in LAW],
]
PREDICTING = PENDULUM | {"runs_at": "actuator", "on_loss": "predict", "Hk": [[1, 0, 0]]}
# Its ball and beam: a PID at 10 Hz round an inner loop at 20 Hz.
BEAM = {"A": [[0, 0, 0], [0, 0, 1], [-9, 0, 0]], "B": [4.4, 0, 0], "Bw": [4.4, 0, 0], "R": 0}
BEAM |= {"Q": [1, 1, 0], "C": [[0, 1, 0], [1, 0, 0]], "output_node": [1, 0], "input_node": [0]}
BEAM |= {"Ak": [[1 + 1 / math.e, -1 / math.e], [1, 0]], "Bk": [[1, 0], [0, 0]], "tau_d": 0}
BEAM |= {"Ck": [[3.1881426239350397, -3.193237207566407]], "K": [[-5.865699319738956, 4]]}
BEAM |= {"sample_time": 0.1, "tau_o": 0, "lan_period": 0.05}


def model(fields):
    return MomentModel(Problem(**fields).sampled())


def figures(fields):
    loop = model(fields)
    margins = loop.gain_interval().high, loop.disk().margin, loop.hinf().reached
    return np.array([loop.cost()[0], loop.least_damped(9, 1).least, *margins])


def same(first, second, rel=1e-9):
    """J and the damping to rounding, and the margins to their tolerance."""
    one, other = figures(first), figures(second)
    assert one[:2] == pytest.approx(other[:2], rel=rel)
    assert one[2:] == pytest.approx(other[2:], rel=2e-3)


@pytest.mark.parametrize(
    ("fields", "J"),
    [
        (PENDULUM | {"on_loss": "zero"}, 0.71153739978),
        (PENDULUM | {"runs_at": "actuator"}, 0.694514569741),
        (PENDULUM | {"runs_at": "actuator", "on_loss": "skip"}, 1.41940084213),
        (PREDICTING, 0.621967111725),
        (BEAM, 1.99103517865),
    ],
)
def test_J_is_jitterbugs(fields, J):
    found, error = model(fields).cost()
    assert found == pytest.approx(J, rel=1e-9)
    assert error < 1e-8 * J


def test_a_discretised_controller_tends_to_the_continuous_one():
    fields = FILTERED | {"Ak": -2, "Bk": [[1, 0]], "Ck": [0.5, 0], "sdn_loss": 0.1}
    ahead = {key: value for key, value in fields.items() if key != "discretise"}
    periods = ({"period": h} for h in (0.01, 0.005))
    gaps = [model(fields | h).cost()[0] - model(ahead | h).cost()[0] for h in periods]
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.1)  # Tustin's form is of second order


def test_both_ends_agree_for_one_link_with_nothing_random():
    fields = FILTERED | {"state_node": [0, 0], "tau_d": 0.37, "sensor_noise": 0.1}
    fields |= {"tau_o": 0.37}
    same(fields, fields | {"runs_at": "actuator"})


RANDOM = {"sdn_loss": 0.2, "lan_loss": 0.1, "sdn_jitter": [[0, 0.5], [0.35, 0.5]]}


@pytest.mark.parametrize("key", ["input_delay", "output_delay"])
@pytest.mark.parametrize(
    "fields",
    [FILTERED | RANDOM, SPRING | RANDOM | {"runs_at": "actuator"}, MACHINES | {"sdn_loss": 0.2}],
    ids=["sensor", "actuator", "free mode"],
)
def test_dead_time_is_the_same_delay_on_the_links(fields, key):
    longer = {delay: fields[delay] + 0.34 for delay in ("tau_d", "tau_o")}
    same(fields | {key: 0.34}, fields | longer)


def test_one_packet_serves_inputs_with_different_dead_times():
    fields = SPRING | {"state_node": [0, 0], "K": [[0.3, 0.6], [0.2, 0.4]], "lan_loss": 0.3}
    at_sensor = fields | {"input_delay": [0.05, 0.41]}
    same(at_sensor, at_sensor | {"runs_at": "actuator"})


@pytest.mark.parametrize(
    "more",
    [
        {"lan_jitter": [[0, 0.5], [0.13, 0.5]], "sensor_noise": 0.1},
        {"lan_burst": 3, "on_loss": "zero", "sensor_noise": 0.1},
        {"lan_burst": 2, "runs_at": "actuator", "tau_o": 0.02},
        {"filters": [[[0.5, 4], [1, 4]]], "sensor_noise": 0.1},
    ],
    ids=["jitter", "bursts", "actuator", "continuous filter"],
)
def test_a_slow_link_that_carries_next_to_nothing_changes_nothing(more):
    fields = SPRING | {"period": 0.1, "tau_d": 0.02, "lan_loss": 0.2, "K": [[0.9, 0], [0, 0]]}
    slow = {"sdn_period": 0.3, "K": [[0.9, 1e-12], [0, 0]]}
    one, other = (model(each) for each in (fields | more, fields | more | slow))
    assert other.sampled.ticks == 3
    assert other.cost()[0] == pytest.approx(one.cost()[0], rel=1e-8)
    assert other.gain_interval().high == pytest.approx(one.gain_interval().high, rel=1e-5)
    assert other.hinf().reached == pytest.approx(one.hinf().reached, rel=1e-4)
    assert other.disk().margin == pytest.approx(one.disk().margin, rel=2e-2)


def test_a_mode_of_the_fast_loop_keeps_its_frequency():
    fields = SPRING | {"period": 0.1, "tau_d": 0.02, "B": [[9, 0], [1, 0]], "K": [[1.5, 0], [0, 0]]}
    slow = {"sdn_period": 0.4, "K": [[1.5, 1e-12], [0, 0]]}
    one, other = (model(each).least_damped(31, 1).roots[0].s for each in (fields, fields | slow))
    assert one.imag > math.pi / 0.4
    assert other == pytest.approx(one)


@pytest.mark.parametrize("on_loss", ["hold", "zero", "skip"])
def test_a_late_sample_is_a_lost_one(on_loss):
    fields = FILTERED | {"runs_at": "actuator", "on_loss": on_loss, "wait": 0.27}
    same(fields | {"sdn_jitter": 0.1}, fields | {"sdn_loss": 0.4})


def test_skipping_under_bursts_on_two_links_has_its_closed_form():
    # The state is x and the held input, and the node runs only if both samples come.
    fields = {"A": np.diag([0, -50.0]), "B": [1, 0], "K": [[0.5, 1e-9]], "state_node": [0, 1]}
    fields |= {"input_node": [0], "tau_d": 0, "tau_o": 0, "period": 1, "runs_at": "actuator"}
    fields |= {"on_loss": "skip", "lan_loss": 0.2, "lan_burst": 2, "sdn_loss": 0.1, "sdn_burst": 3}
    chain = np.kron([[7 / 8, 1 / 8], [1 / 2, 1 / 2]], [[26 / 27, 1 / 27], [1 / 3, 2 / 3]])
    runs, skips = np.array([[0.5, 0], [-0.5, 0]]), np.array([[1, 1], [0, 1]])
    squares = [np.kron(step, step) for step in (runs, skips, skips, skips)]
    whole = np.block([[chain[i, j] * squares[i] for i in range(4)] for j in range(4)])
    rate = math.log(np.abs(np.linalg.eigvals(whole)).max()) / 2
    assert model(fields).growth_rate()[0] == pytest.approx(rate, rel=2e-4)


@pytest.mark.parametrize(
    "fields",
    [PREDICTING, BEAM | {"tau_o": 0.01}, DIGITAL["concentrator"], DIGITAL["dead times"]],
    ids=["predict", "two rates", "concentrator", "dead times"],
)
def test_each_interval_ends_where_stability_does(fields):
    loop = model(fields)
    gain, scale = loop.gain_interval(), loop.delay_scale()
    for share, stable in (0.999, True), (1.001, False):
        assert model(fields | {"B": share * gain.high * np.array(fields["B"])}).stable is stable
        longer = {
            key: share * scale.high * fields[key] for key in ("tau_d", "tau_o") if key in fields
        }
        assert model(fields | longer).stable is stable


def test_under_a_given_wait_the_delay_margin_is_where_samples_begin_to_miss_it():
    fields = {"A": 1, "B": 1, "K": 2, "tau_d": 0.02, "period": 0.2, "runs_at": "actuator"}
    scale = model(fields | {"wait": 0.1, "lan_jitter": [[0, 0.2], [0.05, 0.8]]}).delay_scale()
    assert scale.high == pytest.approx(2.5, rel=1e-6)
    needless = model(fields | {"wait": 0.1, "A": -1}).delay_scale()
    assert needless.high == needless.checked_to == math.inf


def test_a_trace_keeps_the_wait_that_its_slowest_sample_needs():
    fields = SPRING | {"runs_at": "actuator"}
    traced = model(fields | {"sdn_trace": [0.01] * 300 + [0.02, 0.03, 0.04, 0.26]})
    assert traced.cost()[0] == pytest.approx(model(fields | {"tau_o": 0.45}).cost()[0])


def test_a_discrete_controller_has_a_largest_loss_but_no_longest_period():
    period, loss, _ = model(PREDICTING).limits()
    assert math.isnan(period)
    stable = [model(PREDICTING | {"lan_loss": share * loss}).stable for share in (0.999, 1.001)]
    assert stable == [True, False]


def test_rates_too_far_apart_are_left_to_simulation():
    fields = {"A": -np.eye(8), "B": np.eye(8), "K": np.full((8, 8), 0.1), "tau_d": 0, "tau_o": 0}
    loop = model(fields | {"period": 1, "lan_period": 1e-3})
    assert (loop.too_large, loop.stable) == (True, None)


def test_a_discretised_controller_is_discretised_anew_for_its_longest_period():
    fields = {"A": -1, "B": 1, "tau_d": 0.02, "period": 0.1, "discretise": "tustin"}
    fields |= {"filters": [[[4], [1, 4]]]}
    assert model(fields | {"K": 0.5}).limits() == (math.inf, 1.0, math.inf)
    high = model(fields | {"K": 4}).limits().period_high
    stable = [model(fields | {"K": 4, "period": share * high}).stable for share in (0.999, 1.001)]
    assert stable == [True, False]
