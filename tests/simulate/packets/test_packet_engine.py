"""The packet simulator against closed forms and the exact second moments."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

import simulate
from codesign import InputError, Problem, h2_cost
from codesign.analysis import growth_rate, packet_cost
from simulate.common import Clock, Options
from simulate.packets import averaging, network, paths, run_packets
from tests.oracles import machines

INTEGRATOR = Problem(A=0, B=1, Q=1, R=0, K=1, tau_d=0, tau_o=0, period=1.0)
DEADBEAT = Problem(A=math.log(2), B=1, K=2 * math.log(2), tau_d=0, tau_o=0, period=1.0)
DEADBEAT = DEADBEAT.replace(on_loss="zero")  # x doubles at a loss, and is 0 otherwise
SPRING = Problem(
    A=[[0, 1], [-2, -0.6]],
    B=[[0.2, 0], [1, 0.5]],
    K=[[0.5, 1.2], [0.4, 0.3]],
    state_node=[0, 1],
    input_node=[0, 1],
    tau_d=0.07,
    tau_o=0.2,
    period=0.3,
    sdn_loss=0.2,
)
NOISY = {"sensor_noise": [2.0, 0.5]}
LOOPS = {
    "overtaking": SPRING.replace(lan_jitter=[[0, 0.6], [0.65, 0.4]], cross_weight=0.3 * np.eye(2)),
    "uniform jitter": SPRING.replace(lan_jitter=0.5),
    "zero": SPRING.replace(lan_loss=0.3, lan_jitter=[[0, 0.7], [0.4, 0.3]], on_loss="zero"),
    "bursts": SPRING.replace(sdn_burst=4),
    "sensor noise": SPRING.replace(**NOISY),
    "measurements": SPRING.replace(C=[[1, 1], [0, 2]], output_node=[1, 0], K=0.4 * np.eye(2)),
    "filters": SPRING.replace(filters=[[[2, 1], [0.5, 1]]], K=0.3 * SPRING.K, **NOISY),
    "dynamic controller": SPRING.replace(Ak=-3.0, Bk=[[1, 2]], Ck=[[1], [-1]], **NOISY),
    "extra delay": SPRING.replace(extra_delay=[(0, 1, 0.5), (1, 1, 0.3)]),
    "free mode": machines(period=0.2, sdn_loss=0.2),
}


def simulated(problem, rtol=0.02, seed=0, **options):
    return run_packets(problem, Options(rtol, seed, **options), Clock(math.inf))


def holds(found, J):
    """Twice the 95% interval, which chance leaves once in 10,000 runs."""
    return abs(found.J - J) <= found.ci_high - found.ci_low


@pytest.mark.parametrize("name", LOOPS)
def test_the_estimate_holds_the_exact_J(name):
    found = simulated(LOOPS[name])
    assert (found.converged, found.stable) == (True, True)
    assert found.ci_high - found.J <= 0.0201 * found.J
    assert holds(found, packet_cost(LOOPS[name].sampled(), 1e-4).J)


@pytest.mark.parametrize("fields", [{"filters": [[[2], [1, 2]]]}, {"Ak": -2, "Bk": 2, "Ck": 1}])
def test_filters_and_controllers_run_ahead_of_the_sampler(fields):
    # So a lag acts like one more state of the plant, which is measured in place of x.
    timing = {"tau_d": 0.1, "tau_o": 0.1, "period": 0.5, "lan_loss": 0.1}
    lagged = Problem(A=-0.2, B=1, K=float("filters" in fields), **fields, **timing)
    nodes = {"state_node": [0, 0], "input_node": [0]}
    plant = {"A": [[-0.2, 0], [2, -2]], "B": [1, 0], "Bw": [1, 0], "Q": [1, 0]}
    J = h2_cost(**plant, K=[[0, 1]], **nodes, **timing).J
    assert pytest.approx(J, rel=1e-9) == h2_cost(lagged).J
    assert holds(simulated(lagged), J)


def test_an_integrator_has_its_closed_form_and_the_seed_moves_the_estimate():
    # x is one period's noise at each sample, so E x(t)^2 = (1 - t)^2 + t.
    first, again, other = (simulated(INTEGRATOR, 0.01, seed) for seed in (1, 1, 2))
    assert holds(first, 5 / 6)
    assert first.J == again.J != pytest.approx(other.J, rel=1e-5)


def test_errors_planted_in_the_links_and_in_the_noise_are_seen(monkeypatch):
    problem = LOOPS["zero"]
    J, fates, step = packet_cost(problem.sampled()).J, network.fates, paths.PacketPaths.step

    def never_lost(*given):
        jitter, lost, state = fates(*given)
        return jitter, lost & False, state

    def louder(self):
        terms = step(self)
        self.state[0] += 0.3 * self.random.standard_normal(self.count)
        return terms

    for owner, name, fault in ((network, "fates", never_lost), (paths.PacketPaths, "step", louder)):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, fault)
            assert not holds(simulated(problem), J)


def test_a_trace_is_followed_in_its_order():
    # After j losses in a row, x is j + 1 periods' noise. A packet then steers it to 0.
    def by_hand(lost):
        variance, costs = 1.0, []
        for gone in 2 * lost:
            costs.append(variance * (1 if gone else 1 / 3) + 1 / 2)
            variance = variance * gone + 1
        return np.mean(costs[len(lost) :])

    together, apart = [0, 0, 0, 1, 1, 1], [0, 1, 0, 1, 0, 1]
    assert by_hand(together) > 1.2 * by_hand(apart)
    for lost in (together, apart):
        trace = [None if gone else 0.25 for gone in lost]  # the least delay is taken off
        assert holds(simulated(INTEGRATOR.replace(lan_trace=trace, on_loss="zero")), by_hand(lost))


def test_saturation_matches_a_plain_loop_and_is_said_to_be_no_proof():
    random, x, costs = np.random.default_rng(0), np.zeros(20_000), []
    for _ in range(120):
        u = np.clip(-x, -1.2, 1.2)
        costs.append(np.mean(x**2 + x * u + u**2 / 3) + 1 / 2)
        x += u + random.standard_normal(len(x))
    found = simulated(INTEGRATOR.replace(u_max=1.2))
    assert found.converged
    assert holds(found, np.mean(costs[20:]))
    assert not holds(found, 5 / 6)
    assert found.saturated == pytest.approx([np.mean(abs(x) > 1.2)], abs=0.015)
    assert found.saturated[0] > 2 * norm.sf(1.2)
    assert "no proof" in found.message


def test_limited_inputs_cannot_hold_an_unstable_plant_for_ever():
    found = simulated(DEADBEAT.replace(u_max=50), 0.1)
    assert (found.status, found.J) == ("unstable", math.inf)


@pytest.mark.parametrize("loss", [0.26, 0.3, 0.6])
def test_a_loop_that_is_unstable_in_mean_square_gets_no_J(loss):
    # Every path returns to 0 again and again, yet the mean square grows by 4 loss in a period.
    found = simulated(DEADBEAT.replace(lan_loss=loss), 0.1)
    assert not found.converged
    assert not found.stable
    assert abs(found.growth_rate - math.log(4 * loss) / 2) <= found.growth_rate_error


def test_runs_of_losses_upset_a_loop_that_bears_their_rate():
    assert simulated(DEADBEAT.replace(lan_loss=0.02), 0.05).converged
    assert simulated(DEADBEAT.replace(lan_loss=0.02, lan_burst=2), 0.05).status == "unstable"


def test_heavy_tails_are_named():
    found = simulated(DEADBEAT.replace(lan_loss=0.12), 0.1)
    assert (found.status, found.converged, found.stable) == ("heavy_tails", False, True)
    assert found.fourth_moment_rate == pytest.approx(math.log(16 * 0.12) / 4, abs=0.02)
    assert "unreliable" in found.message


def test_bursts_are_not_hidden_by_a_slow_mode():
    slow = {"A": np.diag([math.log(2), -0.01]), "B": [1, 0], "K": [[2 * math.log(2), 0]]}
    problem = DEADBEAT.replace(**slow, Bw=1, Q=1, state_node=[0, 0], lan_loss=0.255)
    assert growth_rate(problem.sampled())[0] > 0
    assert not simulated(problem, 0.2).stable


def test_memory_does_not_grow_with_the_horizon(monkeypatch):
    monkeypatch.setattr(averaging, "_BLOCKS", 4)

    def peak(periods):
        tracemalloc.start()
        simulated(INTEGRATOR, horizon=periods, paths=256)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(512) < 1.2 * peak(64)


def test_the_public_estimate_has_the_ideal_J_beside_it_and_takes_no_step():
    problem = INTEGRATOR.replace(tau_d=0.1, tau_o=0.1)
    found = simulate.estimate_h2(problem, rtol=0.05)
    assert found.J_ideal == pytest.approx(h2_cost(problem).J_ideal, abs=found.J_ideal_error)
    with pytest.raises(InputError, match="no step"):
        simulate.estimate_h2(problem, step=0.01)


def test_a_sample_path_applies_the_newest_packet_that_has_arrived():
    problem = INTEGRATOR.replace(K=0.2, lan_jitter=2.5, lan_loss=0.2)
    path = simulate.sample_path(problem, step=0.125, duration=60)
    log = path.packets
    assert np.isnan(log.arrived).any()
    assert (np.diff(log.arrived) < 0).any()
    for time, u in zip(path.t, path.u[:, 0], strict=True):
        if len(sent := log.sent[log.arrived <= time]):
            assert u == pytest.approx(-0.2 * path.x[round(8 * sent.max()), 0])
