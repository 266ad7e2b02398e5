"""What must hold for every draw. Any exception but a design's refusal is a failure too."""

import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import codesign
import simulate
import validate
from tests.brute_force import mu
from tests.combinations.ideal import Ideal
from tests.combinations.sampled import Sampled, can_be_solved
from tests.intercepts import intercepted

NEAR = 2e-3  # how far inside and outside a margin the loop is tried
PADE_RTOL = 2e-3  # of J, which Pade's delays approach only as a power of their order
FREQUENCIES = np.geomspace(1e-2, 30, 60)


def cases(loop):
    """Each row that `stress` should have, with the same loop as a nominal one."""
    remote = [link for link in loop.links if link[0] != link[1]]
    found = {("nominal", "nominal"): replace(loop, points={})}
    found |= {("point", name): loop.at(name) for name in loop.points}
    found |= {("link", f"from {j} to {i}"): loop.without([(j, i)]) for j, i in remote}
    return found | ({("sdn", "all SDN links"): loop.without(remote)} if remote else {})


def cost(loop):
    return codesign.h2_cost(replace(loop, spread=0.0).problem(), rtol=1e-5)


def solved(loop):
    """Something with `stable` and J. Where nothing else can, the product answers in plain units."""
    if not loop.sampled:
        return Ideal(loop)
    if can_be_solved(loop):
        return Sampled(loop)
    if not loop.lost:
        return cost(loop)
    rows = validate.stress(replace(loop, spread=0.0).problem()).rows  # no key can state this outage
    name = "from {} to {}".format(*loop.lost[0]) if len(loop.lost) == 1 else "all SDN links"
    return next(row for row in rows if row.name == name)


def is_stable(loop):
    """Limited inputs cannot hold a plant that grows under noise."""
    runs_away = "u_max" in loop.keys and np.linalg.eigvals(loop.A).real.max() > 1e-6
    return not runs_away and bool(solved(loop).stable)


def each_case_is_the_loop_posed_by_hand(draw):
    loop = draw.sketch()
    rows = {(row.kind, row.name): row for row in validate.stress(loop.problem()).rows}
    assert rows.keys() == cases(loop).keys()
    for name, case in cases(loop).items():
        row, truth = rows[name], solved(case)
        if "u_max" in loop.keys and not is_stable(case):
            assert not row.stable, row
            assert not math.isfinite(row.J), row
            continue
        assert bool(row.stable) == bool(truth.stable), row
        assert row.stable is not None or "lan_trace" in loop.keys or "sdn_burst" in loop.keys, row
        if row.stable:
            rtol = 1e-4 if loop.sampled else PADE_RTOL
            assert pytest.approx(truth.J, rel=rtol) == row.J, (row, truth.J)
        if not loop.sampled:
            assert row.abscissa == pytest.approx(truth.abscissa, abs=1e-4), (row, truth.abscissa)
        if row.stable and not row.is_outage and isinstance(truth, Ideal | Sampled):
            _assert_modes_and_norm(row, truth)


def _assert_modes_and_norm(row, truth):
    gains = truth.disturbance_gain([row.hinf_frequency, *FREQUENCIES])
    rtol = 1e-4 if isinstance(truth, Ideal) else 1e-2  # the steps of 0.02 leave their square
    assert row.hinf_norm == pytest.approx(gains[0], rel=rtol) == gains.max(), (row, gains.max())
    if isinstance(truth, Ideal):
        least = truth.least_damping(row.damping_below)
        # A delay on no closed path has no root, but its Pade model has heavily damped poles.
        wanted = pytest.approx(min(least, 0.95), abs=1e-4 + row.least_damping_error)
        assert min(row.least_damping, 0.95) == wanted, (row, least)
        return
    for mode in row.modes:
        multiplier = np.exp(complex(mode.real, mode.imag) * truth.period)
        assert np.abs(truth.multipliers - multiplier).min() < 1e-4, mode
    roots = np.log(truth.multipliers[truth.multipliers.imag > 1e-4]) / truth.period
    ringing = roots[(roots.imag < row.damping_below) & (-roots.real < 0.5 * np.abs(roots))]
    assert row.least_damping <= (-ringing.real / np.abs(ringing)).min(initial=1) + 1e-4, row


def assert_ends(moved, present, low, high, slack=(0.0, 0.0), far=2.0):
    """Each end may fall short by its `slack`. An interval without an end is tried far out."""

    def decays(value):
        truth = solved(moved(value))
        return getattr(truth, "decays", truth.stable)

    assert low <= present <= high
    assert decays(low + NEAR * min(low, present - low) if low else present / far), ("low", low)
    assert decays(high - NEAR * (high - present) if high < math.inf else far * present), high
    assert not (low > slack[0] and decays((low - slack[0]) * (1 - NEAR))), ("below", low)
    assert not (high + slack[1] < 1e300 and decays((high + slack[1]) * (1 + NEAR))), high


def each_margin_is_sharp(draw):
    loop = draw.sketch()
    found, truth = codesign.margins(loop.problem()), solved(loop)
    assert found.stable == is_stable(loop)
    if not found.stable:
        for low, high in found.stable_windows:
            assert solved(loop.stretched((low + high) / 2)).stable
        return
    if set(found.left_out) - {"u_max"}:
        return
    loop, tau_c = loop.with_keys(u_max=None), loop.tau_o - loop.tau_d
    moves = {
        "gain": (1.0, loop.with_gain),
        "scale": (1.0, loop.stretched),
        "tau_d": (loop.tau_d, lambda tau: replace(loop, tau_d=tau, tau_o=tau + tau_c)),
        "tau_c": (tau_c, lambda tau: replace(loop, tau_o=loop.tau_d + tau)),
    }
    for name, (present, moved) in moves.items():
        ends = [getattr(found, f"{name}_{end}") for end in ("low", "high")]
        slack = [np.nan_to_num(getattr(found, f"{name}_{end}_error")) for end in ("low", "high")]
        if name == "gain" or found.status == "complete":
            assert_ends(moved, present, *ends, slack)
    if not loop.sampled:
        _assert_ideal_disks(truth, found)
        return
    if "period" in loop.keys and not math.isnan(found.period_high):
        period = min(value for key, value in loop.keys.items() if key.endswith("period"))
        assert_ends(loop.slowed, 1.0, 0, found.period_high / period, far=1.2)
    if not {"sdn_burst", "lan_trace"} & loop.keys.keys() and 0 < found.loss_high < 0.99:
        assert_ends(lambda p: loop.with_keys(lan_loss=p, sdn_loss=p), 0, 0, found.loss_high)
    if isinstance(truth, Sampled):
        _assert_sampled_disks(truth, found, np.random.default_rng(draw.seed))


def _assert_ideal_disks(ideal, found):
    """No factor in a disk puts a root on the axis, and one on its rim does."""
    sizes = np.abs(ideal.balanced_sensitivity(FREQUENCIES).diagonal(0, 1, 2)).max(axis=0)
    for i, margin in enumerate(found.input_disk_margins):
        M = ideal.balanced_sensitivity(min(found.input_disk_margin_frequencies[i], 1e9))[0]
        assert margin == pytest.approx(1 / abs(M[i, i]), rel=1e-3)
        assert found.disk_margin * (1 - 1e-3) <= margin <= (1 + 1e-3) / sizes[i]
    M = ideal.balanced_sensitivity(min(found.disk_margin_frequency, 1e9))[0]
    assert found.disk_margin == pytest.approx(1 / mu(M)[0], rel=1e-3, abs=found.disk_margin_error)


def _assert_sampled_disks(truth, found, rng):
    """The mean loop bears the factors on a disk's rim, and not all on one that is 10% wider."""

    def radius(margin, phases, inputs=1.0):
        shift = margin * np.exp(1j * phases) * inputs
        return truth.mean_radius((2 + shift) / (2 - shift))

    margins = found.input_disk_margins
    most = (2 + found.disk_margin) / max(2 - found.disk_margin, 1e-9) * (1 - 1e-6)
    assert max(found.gain_low, 1 / found.gain_high) <= 1 / most
    for phases in rng.uniform(0, 2 * np.pi, (4, len(margins))):
        assert radius((1 - NEAR) * found.disk_margin, phases) < 1
    least, alone = min(margins), np.eye(len(margins))[np.argmin(margins)]
    if least < 1.5:
        phase = minimize_scalar(
            lambda phase: -radius(1.1 * least, phase, alone),
            bounds=max(np.linspace(0, np.pi, 9), key=lambda p: radius(1.1 * least, p, alone))
            + np.array([-0.4, 0.4]),
            options={"xatol": 0.03},
        ).x
        assert radius((1 - NEAR) * least, phase, alone) < 1 < radius(1.1 * least, phase, alone)


def units_change_no_design(draw):
    """Each design is also what it says, and survives what it must, when it is posed by hand."""
    loop, best = replace(draw.sketch(), dynamics=()), []
    if "Hk" in loop.keys:
        loop = loop.with_keys(Hk=None, on_loss=None)
    if "wait" in loop.keys:  # which would hide the delays from the search
        loop = loop.with_keys(delays="fixed")
    loop.tau_d = loop.tau_d or loop.tau_o / 2
    for spread in (loop.spread or 3, 0):
        problem = replace(loop, spread=spread).problem(K=None, lan_price=1, sdn_price=1)
        try:
            result = codesign.design(problem)
        except codesign.NoDesignError:
            best.append(math.inf)
        else:
            best.append(result.front[result.best].J_mean)
    assert best[0] == pytest.approx(best[1], rel=1e-3), best
    if best[1] < math.inf:
        row = result.front[result.best]
        if "delays" in loop.keys:
            assert (row.tau_d, row.tau_o) == (loop.tau_d, loop.tau_o if row.n_off else row.tau_o)
        if "K_min" in loop.keys:
            assert np.array_equal(row.K, np.clip(row.K, problem.K_min, problem.K_max))
        if row.K.shape == loop.K.shape:  # else it also reads an algebraic state
            made = replace(loop, K=np.array(row.K), tau_d=row.tau_d, tau_o=row.tau_o)
            assert pytest.approx(solved(made).J, rel=PADE_RTOL) == row.J
            assert all(map(is_stable, required_cases(made)))


def a_response_is_the_one_worked_out_by_hand(draw):
    """To a step in w, as the loop is and without its SDN."""
    loop = draw.sketch()
    if any("drift" in point or "Cz" in point for point in loop.points.values()):
        loop.points = {}  # one matrix says what is watched at every point
    periods = [value for key, value in loop.keys.items() if key.endswith(("period", "sample_time"))]
    step = {"w": np.eye(loop.nodes)[0], "duration": 20 * max(periods, default=0.2)}
    scenarios = [step | {"name": "whole"}, step | {"name": "local", "outage": "sdn"}]
    result = simulate.respond(loop.with_keys(scenarios=scenarios).problem(), runs=4, rtol=1e-3)
    assert len(result.rows) == 2 * (1 + len(loop.points))
    for row in result.rows:
        case = loop.at(row.point) if row.point else loop
        case = cases(case)["sdn", "all SDN links"] if row.name == "local" else case
        if case.sampled and (not can_be_solved(case) or Sampled(case).random):
            assert row.peak > 0, row
            continue
        peak, peak_u = solved(case).step_peaks(**step)
        if peak_u < loop.keys.get("u_max", 1e3):
            assert row.peak == pytest.approx(peak, rel=5e-3), (row, peak)
            # Here u is the one that has reached the plant.
            if not loop.spread and "input_delay" not in loop.keys and solved(case).stable:
                assert row.peak_u == pytest.approx(peak_u, rel=2e-2), (row, peak_u)


def required_cases(loop):
    kinds = ["nominal", *(kind.removeprefix("any_") for kind in loop.keys.get("survive", ()))]
    for point in (replace(loop, points={}), *map(loop.at, loop.points)):
        yield from (case for (kind, _), case in cases(point).items() if kind in kinds)


def _roughly(estimate_h2, problem, **options):
    return estimate_h2(problem, seed=options["seed"], rtol=0.1)


def _briefly(stable_over_packets, *arguments, **options):
    """It may then leave an outage undecided, which is not what fails a loop."""
    return stable_over_packets(*arguments, **options | {"time_limit": 0.02})


def the_commands_agree(draw):
    loop = draw.sketch()
    with (
        tempfile.TemporaryDirectory() as folder,
        intercepted("estimate_h2", _roughly),
        intercepted("stable_over_packets", _briefly),
    ):
        file, baseline = Path(folder, "loop.toml"), Path(folder, "baseline.json")
        codesign.save(loop.problem(), file)
        problem = codesign.load(file)
        evaluated, verified = codesign.h2_cost(problem), validate.verify(problem, N=[3, 4, 5])
        stressed, checked = validate.stress(problem), validate.update_baseline(baseline, [file])
    for result in (evaluated, verified, stressed, checked):
        json.dumps(result.to_dict(), allow_nan=False)
    nominal = next(row for row in stressed.rows if row.kind == "nominal")
    (stored,) = (row.obtained for row in checked.rows if row.quantity == "stable")
    assert evaluated.stable == bool(nominal.stable) == verified.margins.stable == is_stable(loop)
    assert verified.stable == bool(stored)
    if "lan_trace" in loop.keys:  # only the simulation follows it
        return
    assert verified.stable == evaluated.stable
    failed = [row for row in verified.checks if row.binding and row.verdict == "fail"]
    assert bool(failed) != all(map(is_stable, required_cases(loop))), failed
    if loop.points or "survive" in loop.keys:
        assert (checked.verdict == "fail") == bool(failed)


# Each with the most effort that its draws may take.
FURTHER = {
    each_margin_is_sharp: 8,
    the_commands_agree: 6,
    a_response_is_the_one_worked_out_by_hand: 8,
    units_change_no_design: 2.5,
}
