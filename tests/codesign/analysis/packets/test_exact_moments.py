"""The exact second moments against closed forms, and against every history of the packets."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from codesign import Problem, h2_cost
from codesign.analysis import JitterCells, PacketModel, nearest_independent, packet_cost
from codesign.model import Controller, sample_loop
from tests.sampled_loops import DIGITAL, MACHINES, SPRING, ZHANG


def by_histories(problem, depth):
    """J, with a Markov mode for each history of the last packets.

    The state is x, the sensors' noise, and each tap's last samples and held value.
    """
    sampled, packets, h = problem.sampled(), problem.packets, problem.packets.period
    layout = problem.open_loop.taps(problem.controller.K != 0, per_link=True)
    loop = problem.open_loop.close(problem.controller, layout)
    ends = [problem.network.input_index[loop.inputs], layout.sources]
    _, firsts, links = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    plant, taps, noises = loop.plant, len(loop.inputs), sampled.sample_noise.shape[1]
    n, m, known = plant.n, plant.m, plant.n + noises
    unit = np.eye(known + taps * (depth + 1))
    sent = (
        np.hstack([loop.rows, layout.spread(problem.controller.K) @ sampled.sample_noise])
        @ unit[:known]
    )
    samples = np.concatenate([sent[None], unit[known:].reshape(depth + 1, taps, -1)])
    F, W = np.zeros((2, known + m, known + m))
    F[:n] = np.hstack([plant.A, sampled.noise_to_state, plant.B])
    W[np.ix_(*[np.r_[:n, known : known + m]] * 2)] = plant.W

    def van_loan(A, weight, time):
        both = expm(np.block([[-A.T, weight], [0 * A, A]]) * time)
        return both[len(A) :, len(A) :], both[len(A) :, len(A) :].T @ both[: len(A), len(A) :]

    channels = [packets.channel(remote) for remote in loop.remote[firsts]]
    tables = [[[0, 1]] if isinstance(c.jitter, float) else c.jitter for c in channels]
    fates = [
        [*range(len(t)), *[None] * (c.loss > 0)] for t, c in zip(tables, channels, strict=True)
    ]
    modes = list(itertools.product(*(itertools.product(f, repeat=depth + 1) for f in fates)))

    def arrival(link, fate):
        lost = math.inf if packets.hold else channels[link].latest
        return loop.delays[firsts[link]] + (lost if fate is None else tables[link][fate][0])

    def applied(mode, tap, time, youngest=0):
        link = links.ravel()[tap]
        for age, fate in list(enumerate(mode[link]))[youngest:]:
            if arrival(link, fate) - age * h <= time:
                return samples[age, tap] * (fate is not None)
        return samples[-1, tap]

    def chance(link, old, new):
        loss = channels[link].loss_after[old[0] is None]
        drawn = loss if new[0] is None else (1 - loss) * tables[link][new[0]][1]
        return drawn * (new[1:] == old[:-1])

    cuts = {arrival(link, f) % h for link in range(len(fates)) for f in range(len(tables[link]))}
    stretches = [
        (a, b, van_loan(F, W, b - a)) for a, b in itertools.pairwise(sorted({0, h, *cuts}))
    ]
    steps, weights = [], []
    for mode in modes:
        z, weight = unit[:known], 0
        for start, stop, (flow, cost) in stretches:
            u = -loop.by_input(
                np.array([applied(mode, t, (start + stop) / 2) for t in range(taps)])
            )
            z = np.vstack([z, u])
            z, weight = (flow @ z)[:known], weight + z.T @ cost @ z
        held = [applied(mode, tap, h, youngest=depth) for tap in range(taps)]
        steps.append(np.vstack([z[:n], 0 * z[n:], *samples[:depth], held]))
        weights.append(weight)
    chain = np.array(
        [[math.prod(map(chance, itertools.count(), a, b)) for b in modes] for a in modes]
    )
    shares, steps = np.linalg.matrix_power(chain, 2**10)[0], np.array(steps)
    V = np.diag(np.isin(range(len(unit)), range(n, known)) * 1.0)
    V[:n, :n] = van_loan(plant.A.T, plant.Bw @ plant.Bw.T, h)[1]
    nodes, widths = np.polynomial.legendre.leggauss(12)
    spreads = [van_loan(plant.A.T, plant.Bw @ plant.Bw.T, h * (t + 1) / 2)[1] for t in nodes]
    J = sum(w * np.vdot(plant.Q, spread) for w, spread in zip(widths, spreads, strict=True)) / 2
    X, term = shares[:, None, None] * V, math.inf
    while abs(term) > 1e-14 * J:
        term = np.vdot(weights, X) / h
        J, X = J + term, np.tensordot(chain.T, steps @ X @ steps.mT, 1)
    return J


HISTORIES = {
    "two delays": (SPRING | {"tau_o": 0.71}, 2),
    "delay of one period": (SPRING | {"tau_d": 0, "tau_o": 0.3, "sdn_loss": 0.2}, 1),
    "overtaking": (SPRING | {"sdn_jitter": [[0, 0.6], [0.45, 0.4]], "sdn_loss": 0.2}, 2),
    "a period apart": (SPRING | {"lan_jitter": [[0.1, 0.5], [0.4, 0.5]], "sdn_loss": 0.1}, 1),
    "zero": (
        SPRING
        | {"lan_jitter": [[0, 0.7], [0.28, 0.3]], "lan_loss": 0.3, "on_loss": "zero"}
        | {"sensor_noise": [0.5, 0.1]},
        1,
    ),
    "filtered noise": (
        SPRING | {"filters": [[[0.5, 4], [1, 4]]], "sensor_noise": 0.3, "lan_loss": 0.2},
        0,
    ),
    "bursts": (
        SPRING
        | {"lan_loss": 0.2, "lan_burst": 3, "sdn_loss": 0.3, "sdn_burst": 1.1, "tau_o": 0.4}
        | {"sensor_noise": 0.2},
        1,
    ),
    "bursts of zeros with jitter": (
        SPRING
        | {"sdn_loss": 0.2, "sdn_burst": 5, "sdn_jitter": [[0, 0.5], [0.35, 0.5]]}
        | {"on_loss": "zero", "lan_loss": 0.1, "sensor_noise": 0.2},
        1,
    ),
    "free mode": (MACHINES | {"sdn_loss": 0.2, "sensor_noise": 0.1}, 1),
    "free mode with bursts": (MACHINES | {"sdn_loss": 0.2, "sdn_burst": 2}, 1),
    "extra delay": (MACHINES | {"extra_delay": [[0, 1, 0.11]], "sdn_loss": 0.1}, 1),
}


@pytest.mark.parametrize(("fields", "depth"), HISTORIES.values(), ids=HISTORIES)
def test_J_is_that_of_every_history_of_the_packets(fields, depth):
    sampled = Problem(**fields).sampled()
    cost = packet_cost(sampled)
    assert (cost.stable, cost.left_out) == (True, ())
    assert pytest.approx(by_histories(Problem(**fields), depth), rel=1e-9) == cost.J
    assert cost.J_error < 1e-8 * cost.J


def test_a_sampled_integrator_has_its_closed_form():
    cost = h2_cost(A=0, B=1, R=0, K=3 - math.sqrt(3), tau_d=0, tau_o=0, period=1)
    assert pytest.approx((3 + math.sqrt(3)) / 6, rel=1e-13) == cost.J
    assert cost.J_ideal == pytest.approx(1 / (2 * (3 - math.sqrt(3))))


@pytest.mark.parametrize("loss", [0.0, 0.2, 0.24, 0.26, 0.6])
def test_deadbeat_control_with_zeros_grows_at_its_closed_form(loss):
    # A packet that arrives brings x to 0, and one that is lost lets it double.
    rate = math.log(2)
    fields = {"A": rate, "B": 1, "K": 2 * rate * (1 - 1e-9), "tau_d": 0, "tau_o": 0, "period": 1}
    model = PacketModel(Problem(**fields, lan_loss=loss, on_loss="zero").sampled())
    assert model.stable == (loss < 1 / 4)
    if loss:
        assert model.abscissa == pytest.approx(math.log(4 * loss) / 2, rel=2e-4)
    if model.stable:
        assert model.L[0, 0] == pytest.approx(3 / (2 * rate) / (1 - 4 * loss), rel=1e-9)


@pytest.mark.parametrize(("burst", "stable"), [(1.3, True), (1.37, False)])
def test_runs_of_losses_decide_stability_where_their_rate_does_not(burst, stable):
    # x doubles through a run, which goes on with the chance 1 - 1 / burst.
    fields = {"A": math.log(2), "B": 1, "K": 2 * math.log(2), "tau_d": 0, "tau_o": 0, "period": 1}
    assert h2_cost(**fields, lan_loss=0.01, lan_burst=burst, on_loss="zero").stable == stable


def test_J_tends_to_the_ideal_J_in_proportion_to_the_period():
    costs = [h2_cost(**SPRING | {"period": h, "sdn_loss": 0.1}) for h in (8e-3, 4e-3, 2e-3)]
    gaps = [cost.J / cost.J_ideal - 1 for cost in costs]
    assert np.diff(np.log2(np.abs(gaps))) == pytest.approx([-1, -1], abs=0.03)


def test_a_very_stiff_plant_has_the_J_of_its_slow_part():
    slow = {"A": -0.5, "B": 1, "K": 1, "tau_d": 0.1, "tau_o": 0.1, "period": 0.4, "lan_loss": 0.1}
    stiff = {"A": [[-0.5, 1], [0, -1e9]], "B": [0, 1e9], "Bw": [1, 0], "Q": [1, 0], "K": [[1, 0]]}
    sampled = Problem(**slow | stiff, state_node=[0, 0], input_node=[0]).sampled()
    assert pytest.approx(h2_cost(**slow).J, rel=1e-8) == packet_cost(sampled).J


def test_a_plant_that_overflows_within_a_period_is_unstable():
    assert packet_cost(Problem(A=50, B=1, K=99, tau_d=0, tau_o=0, period=99).sampled())[0] is False


@pytest.mark.parametrize("bursts", [{}, {"sdn_burst": 2}])
def test_the_units_of_the_states_do_not_matter(bursts):
    problem = Problem(**SPRING, lan_loss=0.2, sdn_loss=0.3, **bursts)
    unit, open_loop = np.array([1e-6, 1e5]), problem.open_loop
    open_loop = replace(open_loop, plant=open_loop.plant.in_units(unit), C=open_loop.C * unit)
    scaled = packet_cost(sample_loop(open_loop, problem.controller, problem.packets))
    assert pytest.approx(packet_cost(problem.sampled()).J, rel=1e-9) == scaled.J


def test_a_loop_that_no_noise_reaches_is_still_judged():
    quiet = ZHANG | {"Bw": [0, 0]}
    assert [h2_cost(**quiet, lan_loss=loss).J for loss in (0.22, 0.24)] == [0, math.inf]


def test_a_zeroed_share_sees_the_common_angle():
    lossy = MACHINES | {"lan_loss": 0.1, "sdn_loss": 0.1}
    assert h2_cost(**lossy).stable
    assert not h2_cost(**lossy, on_loss="zero").stable
    assert h2_cost(**lossy | {"K": [[0, 1, 0, 0.1], [0, 0, 0, 1]]}, on_loss="zero").stable


@pytest.mark.parametrize("on_loss", ["hold", "zero"])
def test_uniform_jitter_is_the_limit_of_tables_within_its_stated_error(on_loss):
    fields = SPRING | {"sdn_jitter": 0.41, "lan_jitter": 0.05, "sdn_loss": 0.1, "on_loss": on_loss}
    sampled = Problem(**fields).sampled()
    rough, fine = packet_cost(sampled, 1e-4), packet_cost(sampled, 1e-10)
    assert abs(rough.J - fine.J) <= rough.J_error <= 1e-4 * fine.J
    assert pytest.approx(fine.J, rel=2e-5) == PacketModel(sampled, table=JitterCells(24)).J
    if on_loss == "hold":
        table = [[0.41 * (k + 0.5) / 100, 0.01] for k in range(100)]
        assert pytest.approx(fine.J, rel=1e-5) == h2_cost(**fields | {"sdn_jitter": table}).J


GRADIENTS = (
    DIGITAL
    | {name: HISTORIES[name][0] for name in ("two delays", "overtaking", "zero")}
    | {
        "filtered noise": HISTORIES["filtered noise"][0],
        "uniform": SPRING | {"sdn_jitter": 0.2, "lan_loss": 0.1},
        "no delay": SPRING | {"tau_d": 0, "tau_o": 0, "sdn_loss": 0.1},
        "equal delays": SPRING | {"tau_o": 0.07},
        "idle taps": SPRING | {"K": [[0.3, 0], [0, 0]], "sdn_loss": 0.1},
        "free mode": HISTORIES["free mode"][0],
    }
)


@pytest.mark.parametrize("discount", [0.0, 0.3])
@pytest.mark.parametrize("fields", GRADIENTS.values(), ids=GRADIENTS)
def test_the_gradient_matches_finite_differences(fields, discount):
    problem, rng = Problem(**fields), np.random.default_rng(0)
    taps = problem.open_loop.taps(np.ones(problem.K.shape, dtype=bool), per_link=True)
    sampled = sample_loop(problem.open_loop, problem.controller, problem.packets, taps)
    slope, (K, tau_d, tau_o) = (
        PacketModel(sampled, discount=discount).gradient(),
        problem.controller,
    )
    step, shown = rng.normal(size=K.shape), problem.open_loop.C @ problem.open_loop.drift.basis
    step -= step @ shown @ np.linalg.pinv(shown)

    def ahead(moved):
        J = [PacketModel(moved(step), discount=discount, rtol=1e-14).J for step in (0, 1e-5, 2e-5)]
        return pytest.approx((4 * J[1] - 3 * J[0] - J[2]) / 2e-5, rel=1e-5, abs=1e-8)

    def delayed(local, remote):
        return sampled.with_delays(tau_d + local, tau_o + remote)

    assert np.vdot(slope.K, step) == ahead(
        lambda t: sampled.with_controller(problem.controller._replace(K=K + t * step))
    )
    assert slope.tau_d == ahead(lambda t: delayed(t, t))
    assert slope.tau_c == ahead(lambda t: delayed(0, t))


def test_a_discount_moves_the_growth_rate():
    model = PacketModel(Problem(**ZHANG, lan_loss=0.3).sampled())
    assert model.abscissa > 0 > model.mean_abscissa
    assert model.discounted(1.001 * model.abscissa).stable
    assert math.inf == model.discounted(0.999 * model.abscissa).J


def test_the_gramians_tend_to_those_of_the_continuous_loop():
    fields = {"A": -1, "B": 1, "K": 2, "tau_d": 0, "tau_o": 0, "period": 1e-5, "lan_loss": 0.1}
    model = PacketModel(Problem(**fields).sampled())
    assert (model.L.item(), model.P.item()) == pytest.approx((1 / 6, 5 / 6), rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"u_max": 1}, "saturation"), ({"lan_trace": [0.1, 0.2, None, 0.1] * 3 + [0.1] * 9}, "trace")],
)
def test_what_only_simulation_can_answer_is_said_to_be_left_out(fields, words):
    cost = h2_cost(**ZHANG | fields)
    assert (cost.status, cost.J_error) == ("nearest_model", math.inf)
    assert words in cost.left_out
    assert cost.message.startswith("Only simulation can answer")


def test_a_trace_on_links_that_carry_nothing_is_not_missed():
    assert h2_cost(**ZHANG, sdn_trace=[0.1, 0.5]).status == "converged"


def test_bursts_on_many_links_are_left_out():
    fields = {"A": -np.eye(4), "B": np.eye(4), "K": np.full((4, 4), 0.1), "period": 0.1}
    fields |= {"tau_d": 0, "tau_o": 0.1, "sdn_loss": 0.1}
    cost = h2_cost(**fields, sdn_burst=3)
    assert "SDN bursts" in cost.left_out
    assert cost.J == h2_cost(**fields).J


def test_the_nearest_model_keeps_a_traces_loss_and_mean_delay():
    trace = np.random.default_rng(0).exponential(0.01, 500)
    trace[::20] = math.nan
    channel = nearest_independent(Problem(**ZHANG, lan_trace=trace).packets)[0].lan
    assert channel.loss == 0.05
    assert np.dot(*channel.jitter.T) == pytest.approx(np.nanmean(trace) - np.nanmin(trace))


def test_packets_that_are_sure_to_be_overtaken_take_few_states_and_leave_J_alone():
    traced = Problem(**ZHANG | {"period": 0.2}, lan_trace=[0.0] * 19 + [12.0])
    tabled = traced.replace(lan_trace=None, lan_jitter=[[0, 0.95], [12, 0.05]])
    assert nearest_independent(traced.packets)[0].lan.latest < 2.5
    cost = h2_cost(traced)
    assert (cost.model, cost.J) == ("nearest", pytest.approx(h2_cost(tabled).J, rel=1e-9))


def test_schedules_that_would_fill_the_memory_are_not_built():
    fields = {"A": -np.eye(6), "B": np.eye(6), "K": np.full((6, 6), 0.1), "sdn_loss": 0.1}
    cost = h2_cost(**fields, tau_d=0, tau_o=0.9, period=1e-3)
    assert (cost.status, cost.J) == ("undecided", math.inf)
    assert "Only simulation" in cost.message


def test_the_gradient_under_an_outage_at_the_actuator():
    problem = Problem(**DIGITAL["concentrator"] | {"K": [[0.3, 0], [0, 0.2]]})
    K, *delays = problem.controller
    taps = problem.open_loop.taps(np.ones(K.shape, dtype=bool), per_link=True)

    def model(gain):
        sampled = sample_loop(problem.open_loop, Controller(gain, *delays), problem.packets, taps)
        return PacketModel(sampled.without(~np.eye(2, dtype=bool)))

    steps = 1e-5 * np.eye(4).reshape(4, 2, 2)
    slopes = [(model(K + step).J - model(K - step).J) / 2e-5 for step in steps]
    assert model(K).gradient().K.ravel() == pytest.approx(slopes, rel=1e-5, abs=1e-8)
