"""Each link or node runs the controller that was stated, and what cannot run is named."""

import control
import numpy as np
import pytest
import scipy.signal

from codesign import InputError, InputWarning, Problem, h2_cost
from codesign.model import sample_loop
from tests.oracles import machines

FILTERS = [([10, 0], [10, 1]), ([10, 0, 0], [0.5, 10.05, 1])]
SERVO = {"A": [[0, 1], [0, -0.5]], "B": [0, 1], "Bw": [0, 1], "C": [1, 0], "tau_d": 0.02}
Z = np.exp(0.7j)


def transfer(sampled, z=Z):
    """From every sample to -u, if all arrive at once."""
    whole = np.zeros((sampled.plant.m, len(sampled.samples)), dtype=complex)
    for A, B, C, D, _, reads, drives, *_ in sampled.programs:
        whole[np.ix_(drives, reads)] += C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D
    return whole


def three_sensors(seed=0, **fields):
    rng = np.random.default_rng(seed)
    given = {"A": -np.eye(3), "B": rng.normal(size=(3, 3)), "K": rng.normal(size=(3, 6))}
    nodes = {"state_node": list("aab"), "input_node": list("abb"), "tau_d": 0.01, "tau_o": 0.04}
    return Problem(**given | nodes | {"filters": FILTERS, "period": 0.05} | fields)


@pytest.mark.parametrize("runs_at", ["sensor", "actuator"])
@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize(
    ("method", "scipys"), [("tustin", "bilinear"), ("zoh", "zoh"), ("backward", "backward_diff")]
)
def test_the_programs_add_up_to_the_discretised_controller(method, scipys, dynamic, runs_at):
    own = {"Ak": [[-1, 2], [0, -3]], "Bk": np.arange(12).reshape(2, 6), "Ck": np.eye(3, 2)}
    problem = three_sensors(discretise=method, runs_at=runs_at, **own if dynamic else {})
    bank = control.ss(control.tf(*FILTERS[0]))
    second = control.ss(control.tf(*FILTERS[1]))
    each = control.append(*[bank] * 3, *[second] * 3) * np.tile(np.eye(3), (2, 1))
    whole = (control.ss(*own.values(), problem.K) if dynamic else problem.K) * each
    A, B, C, D, _ = scipy.signal.cont2discrete((whole.A, whole.B, whole.C, whole.D), 0.05, scipys)
    wanted = C @ np.linalg.solve(Z * np.eye(len(A)) - A, B) + D
    sampled = problem.sampled()
    np.testing.assert_allclose(transfer(sampled), wanted, rtol=1e-8)
    np.testing.assert_allclose(transfer(sampled.amplified(-2)), -2 * wanted, rtol=1e-8)
    assert len(sampled.programs) == (4 if runs_at == "sensor" else 2)
    assert len(sampled.programs[0].A) == 2 + 2 * dynamic


@pytest.mark.parametrize("runs_at", ["sensor", "actuator"])
def test_with_taps_the_programs_are_linear_in_the_gain(runs_at):
    problem, rng = three_sensors(discretise="tustin", runs_at=runs_at), np.random.default_rng(1)
    taps = problem.open_loop.taps(np.ones((3, 6), dtype=bool), per_link=True)
    sampled = sample_loop(problem.open_loop, problem.controller, problem.packets, taps)
    np.testing.assert_allclose(transfer(sampled), transfer(problem.sampled()), rtol=1e-9)
    slopes = [[rng.normal(size=part.shape) for part in each[1:4]] for each in sampled.programs]

    def value(K):
        programs = sampled.with_controller(problem.controller._replace(K=K)).programs
        pairs = (
            zip(each[1:4], own, strict=True) for each, own in zip(programs, slopes, strict=True)
        )
        return sum(np.vdot(part, slope) for pair in pairs for part, slope in pair)

    step = rng.normal(size=(3, 6))
    assert np.vdot(sampled.gain_gradient(slopes), step) == pytest.approx(
        value(step) - value(0 * step)
    )


def test_each_link_runs_at_its_own_period():
    sampled = three_sensors(discretise="zoh", period=None, lan_rate=100, sdn_period=0.05).sampled()
    assert (sampled.packets.period, sampled.ticks) == (0.01, 5)
    for program in sampled.programs:
        step = 0.05 if sampled.routes[program.routes[0]].remote else 0.01
        assert np.linalg.eigvals(program.A).min() == pytest.approx(np.exp(-20 * step))


def test_a_default_wait_follows_the_delays_and_outlasts_an_outage():
    problem = three_sensors(discretise="tustin", runs_at="actuator", sdn_jitter=0.02, input_delay=1)
    sampled, remote = problem.sampled(), ~np.eye(2, dtype=bool)
    assert sampled.programs[0].wait == pytest.approx(0.06)
    assert sampled.stretched(2).programs[0].wait == pytest.approx(0.1)
    assert problem.replace(wait=0.07).sampled().stretched(2).programs[0].wait == 0.07
    alone = sampled.without(remote)
    assert alone.programs[0].wait == pytest.approx(0.06)
    local = np.array([[1, 1, 0], [0, 0, 1], [0, 0, 1]])
    np.testing.assert_allclose(transfer(alone), transfer(sampled) * local, atol=1e-9)
    assert not problem.replace(on_loss="skip").sampled().without(remote).programs
    with pytest.warns(InputWarning, match="all of its samples are missing"):
        late = problem.replace(wait=0.02).sampled()
    np.testing.assert_allclose(transfer(late), transfer(alone))


def test_in_an_outage_a_node_feeds_on_its_own_guess():
    Ak, Bk, Ck, Hk, K = 0.5, np.array([[0.2, 0.3]]), 2.0, np.array([[1], [0.5]]), [[0.1, 0.4]]
    nodes = {"state_node": [0, 1], "input_node": [0], "tau_d": 0.01, "tau_o": 0.02}
    digital = {"sample_time": 0.1, "runs_at": "actuator", "on_loss": "predict"}
    problem = Problem(A=-np.eye(2), B=[1, 1], Ak=Ak, Bk=Bk, Ck=Ck, Hk=Hk, K=K, **nodes, **digital)
    alone = problem.sampled().without(~np.eye(2, dtype=bool))
    assert transfer(alone)[0] == pytest.approx([(2 + 0.2) * 0.2 / (Z - 0.65) + 0.1, 0])


@pytest.mark.parametrize(
    ("fields", "free"),
    [
        ({"discretise": "tustin", "sdn_loss": 0.1}, 1),
        ({"discretise": "tustin", "sdn_loss": 0.1, "on_loss": "zero"}, 0),
        ({"discretise": "zoh", "runs_at": "actuator", "sdn_loss": 0.1, "on_loss": "skip"}, 1),
        ({"discretise": "zoh", "runs_at": "actuator", "on_loss": "zero"}, 1),
        ({"discretise": "zoh", "runs_at": "actuator", "on_loss": "zero", "sdn_period": 0.2}, 0),
        ({"discretise": "tustin", "filters": [([1], [1, 0])]}, 0),
    ],
)
def test_a_common_angle_is_free_only_if_no_missing_sample_shows_it(fields, free):
    sampled = machines(**{"filters": [([2], [1, 2])], "period": 0.1} | fields).sampled()
    assert sampled.free.size == free
    for A, B, _, _, _, reads, *_, follows in sampled.programs:
        np.testing.assert_allclose(
            A @ follows + B @ sampled.samples[reads] @ sampled.free.basis, follows, atol=1e-12
        )


@pytest.mark.parametrize(
    "build",
    [lambda *pair: control.tf(*pair, 0.02), lambda *pair: scipy.signal.dlti(*pair, dt=0.02)],
)
def test_a_discrete_system_serves_as_K(build):
    top, bottom = [540.8, -1040, 500], [1, -1, 0]
    problem = Problem(K=build(top, bottom), **SERVO)
    assert (problem.sample_time, problem.packets.period, problem.has_ideal) == (0.02, 0.02, False)
    assert transfer(problem.sampled()) == pytest.approx(np.polyval(top, Z) / np.polyval(bottom, Z))
    with pytest.raises(InputError, match="no loop without samples"):
        problem.close(problem.controller)
    assert problem.replace(K=control.tf([1, 1], [1, 2])).packets is None


def test_a_derivative_needs_no_filter_where_the_loop_is_strictly_proper():
    pid = Problem(K=control.tf([2, 4, 1], [1, 0]), **SERVO)
    on_states = Problem(**SERVO | {"C": None}, K=[[4, 2]], Ak=0, Bk=[[1, 0]], Ck=1)
    assert pytest.approx(h2_cost(on_states).J) == h2_cost(pid).J
    for method, s in (("backward", (1 - 1 / Z) / 0.1), ("tustin", 20 * (Z - 1) / (Z + 1))):
        digital = pid.replace(discretise=method, period=0.1)
        assert digital.has_ideal
        assert transfer(digital.sampled()) == pytest.approx(2 * s + 4 + 1 / s)
    lag = {"A": -1, "B": 1, "K": control.tf([0.1, 1], [1]), "tau_d": 0.1}
    with pytest.raises(InputError, match="not strictly proper"):
        Problem(**lag)
    assert not Problem(**lag, discretise="backward", period=0.1).has_ideal


def test_a_hidden_state_of_a_discrete_controller_is_kept():
    own = {"Ak": np.diag([1.1, 0.5]), "Bk": [1, 1], "Ck": [[0, 1]], "sample_time": 0.1}
    sampled = Problem(A=-1, B=1, tau_d=0.1, **own).sampled()
    assert np.linalg.eigvals(sampled.plant.A).max() == pytest.approx(10 * np.log(1.1))


OWN = {"Ak": 0.5, "Bk": 1, "Ck": 1}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"lan_period": 0.02, "sdn_period": 0.05}, "whole multiple"),
        ({"lan_period": 1e-5, "sdn_period": 1}, "100,000 times apart"),
        ({"lan_period": 0.02}, "needs the period"),
        ({"period": 1, "lan_period": 1, "lan_rate": 1}, "say the same thing"),
        ({"discretise": "tustin"}, "discretise needs the period"),
        ({"period": 1, "runs_at": "actuator", "wait": 0.01}, "shorter than every delay"),
        ({"period": 1, "wait": 0.1}, "needs runs_at"),
        ({"sample_time": 1, "runs_at": "actuator", "on_loss": "predict", **OWN}, "needs Hk"),
        ({"period": 1, "on_loss": "skip"}, 'add runs_at = "actuator"'),
        ({"sample_time": 1, "discretise": "zoh"}, "leave out discretise"),
        ({"sample_time": 1, "period": 0.5, **OWN}, "would run them every 0.5"),
        ({"period": 1, "runs_at": "actuator", **OWN}, "need a discrete form"),
        ({"period": 4, "discretise": "tustin", **OWN}, "the pole 0.5 has no form"),
        ({"period": 1, "discretise": "zoh", "K_derivative": 1}, 'no form by "zoh"'),
        ({"sample_time": 1, "K": control.tf([1], [1, 1])}, "K is continuous"),
        ({"K": control.tf([1], [1, 0.5], True)}, "give sample_time"),
        ({"K": control.tf([1, 0], [1], 0.1)}, "samples yet to come"),
        ({"input_delay": [1, 2]}, "one for each input"),
    ],
)
def test_what_cannot_run_is_named(fields, words):
    with pytest.raises(InputError, match=words):
        Problem(**SERVO | {"K": 1} | fields)


def test_the_advice_for_a_discrete_plant_takes_its_dead_time_out():
    z, plant = control.tf("z"), control.c2d(control.tf([2], [1, 3]), 0.1)
    with pytest.raises(InputError, match=r"z\*\*d, and give input_delay = d \* dt") as caught:
        Problem(plant / z**3)
    rest = control.ss(control.minreal(plant / z**3 * z**3, verbose=False))
    line = str(caught.value).rpartition("rows of ")[2]
    A, B = eval(line, {"np": np, "scipy": scipy, "sys": rest, "n": 1, "m": 1})[0]
    assert (A, B * rest.C.item()) == pytest.approx((-3, 2))


@pytest.mark.parametrize("runs_at", ["sensor", "actuator"])
@pytest.mark.parametrize("method", ["tustin", "zoh", "backward"])
def test_a_discretised_controller_tends_to_the_continuous_one(method, runs_at):
    lead = Problem(**SERVO, K=control.tf([6, 10, 2], [0.1, 1, 0]))
    costs = [
        h2_cost(lead, discretise=method, runs_at=runs_at, period=h).J for h in (4e-3, 2e-3, 1e-3)
    ]
    limit = (8 * costs[2] - 6 * costs[1] + costs[0]) / 3
    assert limit == pytest.approx(h2_cost(lead).J, rel=1e-5) != costs[2]


def test_both_ends_agree_for_one_link_with_nothing_random():
    lead = Problem(**SERVO, K=control.tf([6, 10, 2], [0.1, 1, 0]), discretise="zoh", period=0.015)
    assert pytest.approx(h2_cost(lead).J, rel=1e-9) == h2_cost(lead, runs_at="actuator").J


def test_copies_of_an_integrator_fail_at_the_sensors_and_are_one_at_the_actuator():
    nodes = {"state_node": [0, 1], "input_node": [0], "tau_d": 0.01, "tau_o": 0.02}
    own = {"Ak": 1, "Bk": [[0.05, 0.02]], "Ck": 1, "K": [[1, 0]], "sample_time": 0.1}
    problem = Problem(A=-np.eye(2), B=[1, 0.5], **nodes, **own)
    assert not h2_cost(problem).stable
    assert h2_cost(problem, runs_at="actuator").stable


@pytest.mark.parametrize("seed", range(5))
def test_a_node_runs_no_spare_integrator(seed):
    K = np.random.default_rng(seed).normal(size=(3, 9))
    K[2, 3:] = K[1, 3:] * 1e3
    filters = [FILTERS[0], ([1], [1, 0]), FILTERS[1]]
    problem = three_sensors(K=K, filters=filters, discretise="zoh", runs_at="actuator", period=2e-3)
    for program in problem.sampled().programs:
        assert np.isclose(np.linalg.eigvals(program.A), 1, rtol=1e-9).sum() == 1
