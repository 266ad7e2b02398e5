"""The margins over packets, against python-control, brute force and the ideal loop."""

import math

import control
import numpy as np
import pytest
from scipy.linalg import expm

from codesign import Problem
from codesign.analysis import DelayModel
from codesign.analysis.packets import MomentModel
from tests.sampled_loops import MACHINES, SPRING

SERVO = {"A": [[0, 1], [0, -0.5]], "B": [0, 1], "Bw": [0, 1], "Q": [1, 0], "R": 1e-9}
SERVO |= {"K": [[30, 9]], "tau_d": 0.05, "period": 0.05}
JITTER = [[0, 0.6], [0.13, 0.3], [0.4, 0.1]]
UNSTABLE = {"A": [[0, 1], [4, 0]], "B": [0, 1], "K": [[12, 5]], "tau_d": 0.02, "period": 0.08}
LOOPS = {
    "nothing random": SPRING,
    "no delay": SPRING | {"tau_d": 0, "tau_o": 0, "lan_loss": 0.2},
    "unstable plant": UNSTABLE | {"lan_jitter": [[0, 0.7], [0.07, 0.3]], "lan_loss": 0.3},
    "zeros and noise": SPRING | {"sdn_loss": 0.3, "on_loss": "zero", "sensor_noise": 0.1},
    "bursts": UNSTABLE | {"lan_loss": 0.1, "lan_burst": 1.6},
    "uniform jitter": UNSTABLE | {"lan_jitter": 0.1},
    "filters": SPRING | {"filters": [[[0.5, 4], [1, 4]]], "sdn_jitter": JITTER},
    "dynamic": SERVO | {"Ak": -3, "Bk": [[1, 0]], "Ck": 4, "lan_loss": 0.1},
    "free mode, extra delay": MACHINES | {"extra_delay": [[0, 1, 0.11]], "sdn_loss": 0.1},
}


def model(fields):
    return MomentModel(Problem(**fields).sampled())


def amplified(fields, factor):
    return fields | {"B": factor * np.array(fields["B"])}


def stretched(fields, factor):
    extra = [[a, b, factor * delay] for a, b, delay in fields.get("extra_delay", [])]
    delays = {key: factor * fields[key] for key in ("tau_d", "tau_o") if key in fields}
    return fields | delays | ({"extra_delay": extra} if extra else {})


@pytest.mark.parametrize("fields", LOOPS.values(), ids=LOOPS)
def test_each_interval_is_stable_inside_and_not_just_outside(fields):
    loop = model(fields)
    for interval, moved in (loop.gain_interval(), amplified), (loop.delay_scale(), stretched):
        for end, error, way in (
            (interval.low, interval.low_error, -1),
            (interval.high, interval.high_error, 1),
        ):
            if 0 < end < math.inf:
                assert error < 1e-3 * end
                inside = np.linspace(1, end * (1 - way * 2e-4), 6)
                assert all(model(moved(fields, factor)).stable for factor in inside)
                assert model(moved(fields, end + way * (error + 2e-4 * end))).stable is False
    assert loop.gain_interval().high < math.inf


def test_the_two_delays_have_intervals_of_their_own():
    fields = SPRING | {"K": [[1, 1.5], [0.5, 0]], "sdn_loss": 0.1}
    _, local, remote = model(fields).delay_margins()
    for share, stable in (0.999, True), (1.001, False):
        tau_d, tau_c = share * local.high, share * remote.high
        assert model(fields | {"tau_d": tau_d, "tau_o": tau_d + 0.13}).stable is stable
        assert model(fields | {"tau_o": 0.07 + tau_c}).stable is stable


@pytest.mark.parametrize(("loss", "gain"), [(0.0, 0.1017), (0.05, 0.1019)])
def test_a_narrow_window_of_unstable_delays_is_not_stepped_over(loss, gain):
    # The gain only just outweighs the mode's own damping, and so only at the worst phase.
    fields = {"A": [[0, 1], [-1, -0.1]], "B": [0, 1], "K": [[0, gain]], "period": 0.5}
    fields |= {"tau_d": 1.0, "lan_loss": loss}
    high = model(fields).delay_scale().high
    assert 2.4 < high < 3
    assert not model(stretched(fields, 1.002 * high)).stable
    assert model(stretched(fields, 1.2 * high)).stable


def test_a_weak_gain_bears_any_delay():
    scale = model({"A": -1, "B": 1, "K": 0.4, "tau_d": 0.2, "period": 0.1, "lan_loss": 0.1})
    assert scale.delay_scale().high == scale.delay_scale().checked_to == math.inf


def test_a_search_that_may_stop_says_how_far_it_went():
    loop = model(LOOPS["unstable plant"])
    whole, part = loop.gain_interval(), loop.gain_interval(1.5)
    assert whole.low < part.low <= 1 / 1.5 < 1.5 <= part.high < whole.high
    assert (part.low_error, part.high_error) == (part.low, math.inf)
    assert loop.delay_scale(2.0).reaches(2.0)
    assert not loop.delay_scale(2.0).reaches(2.2)


def test_one_input_has_python_controls_discrete_margins():
    plant = control.c2d(control.ss(SERVO["A"], [[0], [1]], SERVO["K"], 0), 0.05)
    gain, loop = plant * control.tf(1, [1, 0], 0.05), model(SERVO)
    closed = control.feedback(gain)
    omega = np.linspace(1, math.pi / 0.05, 20_000)
    disk = 1 / np.abs(0.5 - closed(np.exp(0.05j * omega))).max()
    frequency, damping, _ = control.damp(closed, doprint=False)
    margin, _, _, crossing, _, _ = control.stability_margins(gain, method="poly")
    interval = loop.gain_interval()
    assert (interval.high, interval.high_frequency) == pytest.approx((margin, crossing), rel=1e-5)
    assert loop.disk().margin <= disk <= loop.disk().margin * (1 + 1e-4)
    assert loop.input_disks()[0].margin == pytest.approx(disk, rel=1e-4)
    least = loop.least_damped(60, 1)
    assert least.least == pytest.approx(damping.min())
    assert abs(least.roots[0].s) == pytest.approx(frequency[damping.argmin()])


def mean_by_fine_steps(fields, steps, factors=1.0):
    """The mean loop over a period, from [x; past samples; w in each step] to those and z.

    Each link's input is its past samples, weighted by the chance that each is the one in use.
    """
    problem = Problem(**fields)
    loop, packets = problem.loop, problem.packets
    plant, dt, depth = loop.plant, packets.period / steps, 24
    n, m, r = plant.n, plant.m, plant.Bw.shape[1]
    F = np.zeros((n + m + r,) * 2)
    F[:n] = np.hstack([plant.A, plant.B, plant.Bw / math.sqrt(dt)])
    half, unit = expm(F * dt / 2), np.eye(n * depth + r * steps, dtype=complex)
    past, x, z = unit[: n * depth].reshape(depth, n, -1), unit[:n], []
    for k in range(steps):
        u = np.zeros((m, len(unit)), dtype=complex)
        for row, to, delay, remote in zip(
            loop.rows, loop.inputs, loop.delays, loop.remote, strict=True
        ):
            channel, chance = packets.channel(remote), 1.0
            table = np.array([[0, 1]]) if isinstance(channel.jitter, float) else channel.jitter
            for age in range(depth):
                late = (k + 0.5) * dt + age * packets.period - delay
                there = (1 - channel.loss) * table[table[:, 0] < late, 1].sum()
                u[to] -= chance * there * row @ past[age]
                chance *= 1 - there
        middle = half @ np.vstack([x, np.c_[factors] * u, unit[n * depth + r * k :][:r]])
        z.append(np.linalg.cholesky(plant.W * dt).T @ middle[: n + m])
        x = (half @ middle)[:n]
    return np.hsplit(np.vstack([x, *past[:-1]]), [n * depth]), np.hsplit(np.vstack(z), [n * depth])


MEAN = SPRING | {"tau_d": 0.06, "tau_o": 0.21, "sdn_loss": 0.2, "K": [[0.5, 0.9], [0.4, 0]]}
MEAN |= {"sdn_jitter": [[0, 0.6], [0.15, 0.3], [0.42, 0.1]]}


@pytest.mark.parametrize("A", [SPRING["A"], [[0, 15], [-15, -4]]], ids=["slow", "aliased"])
def test_the_hinf_norm_is_that_of_fine_steps(A):
    peak = model(MEAN | {"A": A}).hinf()

    def gain(omega, steps):
        (F, G), (H, D) = mean_by_fine_steps(MEAN | {"A": A}, steps)
        resolvents = (np.exp(0.3j * w) * np.eye(len(F)) - F for w in omega)
        return np.array([np.linalg.norm(H @ np.linalg.solve(M, G) + D, 2) for M in resolvents])

    coarse, fine = (gain([peak.frequency], steps)[0] for steps in (50, 100))
    assert peak.reached == pytest.approx((4 * fine - coarse) / 3, rel=1e-5)
    assert gain(np.linspace(0, 10.4, 40), 20).max() < 1.01 * peak.bound < 1.0101 * peak.reached


def test_a_bound_on_the_hinf_norm_is_judged_from_both_sides():
    loop = model(MEAN)
    norm = loop.hinf().reached
    assert loop.hinf(1.001 * norm).bound <= 1.001 * norm
    assert loop.hinf(0.999 * norm).reached > 0.999 * norm


def test_the_mean_loop_bears_the_disk_and_little_more():
    loop, phases = model(MEAN), np.exp(2j * np.pi * np.arange(12) / 12)

    def radius(size, pairs):
        factors = ((2 + size * np.array(d)) / (2 - size * np.array(d)) for d in pairs)
        maps = (mean_by_fine_steps(MEAN, 10, each)[0][0] for each in factors)
        return max(np.abs(np.linalg.eigvals(F)).max() for F in maps)

    both = [(a, b) for a in phases[:7] for b in phases[::2]]
    for disk, pairs in (loop.disk(), both), (loop.input_disks()[0], [(a, 0) for a in phases[:7]]):
        assert radius(disk.margin, pairs) < 1 < radius(1.1 * disk.margin, pairs)
        assert disk.error < 0.03 * disk.margin


def test_the_disk_allows_no_gain_that_is_unstable_in_mean_square():
    loop = model(UNSTABLE | {"lan_loss": 0.52})
    high, disk = loop.gain_interval().high, loop.disk()
    assert (2 + disk.margin) / (2 - disk.margin) == pytest.approx(high)
    assert disk.margin < 0.8 * loop.input_disks()[0].margin


@pytest.mark.parametrize("omega", [5.0, 14.0, 33.0, 2000.0])
def test_a_mode_above_half_the_sampling_rate_keeps_its_frequency(omega):
    A = [[-0.03 * omega, omega], [-omega, -0.03 * omega]]
    least = model(SPRING | {"A": A, "K": [[1e-3, 1e-3], [0, 0]]}).least_damped(2 * omega, 3)
    assert least.roots[0].s.imag == pytest.approx(omega, rel=1e-3)
    assert least.least == pytest.approx(0.03, rel=1e-2)
    assert least.roots[0].participation == pytest.approx([0.5, 0.5], abs=0.01)


def figures(loop):
    return np.array(
        [
            loop.gain_interval().high,
            loop.delay_scale().high,
            loop.least_damped(12, 1).least,
            loop.disk().margin,
            loop.input_disks()[0].margin,
            loop.hinf().reached,
            loop.growth_rate()[0],
        ]
    )


def test_the_figures_tend_to_the_ideal_ones_in_proportion_to_the_period():
    fields = MACHINES | {"K": 1.5 * np.array(MACHINES["K"]), "tau_d": 0.3, "tau_o": 0.4}
    ideal = figures(DelayModel(Problem(**fields).loop))
    coarse, fine = (figures(model(fields | {"period": h})) for h in (0.05, 0.025))
    assert 2 * fine - coarse == pytest.approx(ideal, rel=1e-2)
    assert np.abs(fine - ideal).sum() < 0.6 * np.abs(coarse - ideal).sum()


def test_runs_that_are_barely_longer_than_chance_give_the_figures_of_independent_losses():
    lossy = LOOPS["unstable plant"]
    runs = model(lossy | {"lan_burst": 1.0001 / 0.7})
    assert figures(runs) == pytest.approx(figures(model(lossy)), rel=2e-3)


def test_the_mean_loop_under_bursts_is_that_of_the_chain():
    # A packet that arrives multiplies x by -1/2, and one that is lost leaves it.
    fields = {"A": 0, "B": 1, "K": 1.5, "tau_d": 0, "period": 1, "on_loss": "zero"}
    loop = model(fields | {"lan_loss": 0.2, "lan_burst": 4})
    chain = np.array([[15 / 16, 1 / 16], [1 / 4, 3 / 4]])
    multiplier = np.linalg.eigvals(chain.T * [-0.5, 1]).min()
    assert loop.least_damped(4, 1).roots[0].s == pytest.approx(np.log(multiplier + 0j))
    square = np.linalg.eigvals(chain.T * [0.25, 1]).max()
    assert loop.growth_rate()[0] == pytest.approx(math.log(square) / 2, rel=2e-4)


@pytest.mark.parametrize("more", [{"sdn_jitter": JITTER}, {"sdn_burst": 2}])
def test_no_unit_matters(more):
    fields = SPRING | {"K": [[1, 1.5], [0.5, 0]], "sdn_loss": 0.1} | more
    x, u = np.array([1e-6, 1e4]), np.array([1e5, 1e-3])
    other = fields | {"A": fields["A"] / x[:, None] * x, "B": fields["B"] / x[:, None] * u}
    other |= {"K": fields["K"] / u[:, None] * x, "Bw": np.diag(1 / x), "Q": x**2}
    other |= {"R": fields["R"] * np.outer(u, u)}
    other |= {"cross_weight": fields["cross_weight"] * np.outer(x, u)}
    assert figures(model(other)) == pytest.approx(figures(model(fields)), rel=3e-4)


def test_uniform_jitter_holds_a_fine_table_within_its_errors():
    table = [[0.1 * (k + 0.5) / 60, 1 / 60] for k in range(60)]
    loop, fine = model(LOOPS["uniform jitter"]), model(UNSTABLE | {"lan_jitter": table})
    gain, damping, peak = loop.gain_interval(), loop.least_damped(35, 1), loop.hinf()
    assert 0 < fine.gain_interval().high - gain.high < gain.high_error
    assert abs(fine.least_damped(35, 1).least - damping.least) < damping.error < 1e-3
    assert peak.reached < fine.hinf().reached < peak.bound
    assert 0 < fine.disk().margin - loop.disk().margin < loop.disk().error


def test_a_stand_in_names_the_keys_that_it_leaves_out():
    assert model(SPRING | {"sdn_trace": [0.1, 0.2], "u_max": 1}).left_out == ("sdn_trace", "u_max")
    fields = {"A": -np.eye(3), "B": np.eye(3), "K": np.full((3, 3), 0.1), "period": 0.1}
    loop = model(fields | {"tau_d": 0, "tau_o": 0.1, "sdn_loss": 0.1, "sdn_burst": 3})
    assert (loop.left_out, loop.margins_left_out) == ((), ("sdn_burst",))


def test_a_loop_with_no_gain_has_the_plants_own_figures():
    loop = model({"A": -2, "B": 1, "K": 0, "tau_d": 0.1, "period": 0.3, "lan_loss": 0.1})
    assert figures(loop) == pytest.approx([math.inf, math.inf, 1, 2, 2, 0.5, -2], rel=1e-4)


def platoon(cars, **more):
    """Each car follows the one ahead, and the first a fixed point unless it has `free_modes`."""
    ahead = np.eye(cars) - np.eye(cars, k=-1)
    ahead[0] *= "free_modes" not in more
    fields = {"A": np.kron(np.eye(cars), [[0, 1], [0, 0]]), "B": np.kron(np.eye(cars), [[0], [1]])}
    fields |= {"K": np.kron(ahead, [[1, 1.2]]), "Cz": np.kron(ahead, np.eye(2))}
    fields |= {"state_node": np.arange(2 * cars) // 2, "input_node": range(cars)}
    return fields | {"tau_d": 0.1, "tau_o": 0.1, "period": 0.1} | more


@pytest.mark.parametrize("more", [{"free_modes": 2}, {"lan_loss": 0.2}])
def test_a_string_of_equal_cars_has_the_margins_of_one(more):
    string, one = model(platoon(6, **more)), model(platoon(1 + ("free_modes" in more), **more))
    but_hinf = [0, 1, 2, 3, 6]
    assert figures(string)[but_hinf] == pytest.approx(figures(one)[but_hinf], rel=2e-4)
    assert string.gain_interval().low == 0
    assert string.least_damped(12, 1).error < 1e-9
