"""What must hold for every draw. Any exception but a design's refusal is a failure too."""

import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import codesign
import validate
from tests.brute_force import mu
from tests.combinations.by_hand import Ideal, flattened
from tests.intercepts import intercepted

SPREAD = 3  # units of 1e-3 to 1e3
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


def cost(loop, **units):
    return codesign.h2_cost(loop.problem(**units), rtol=1e-5)


def assert_same_cost(one, other):
    assert bool(one.stable) == bool(other.stable), (one, other)
    if one.stable:
        errors = [each.J_error for each in (one, other) if math.isfinite(each.J_error)]
        assert (
            pytest.approx(other.J, rel=1e-7 if len(errors) == 2 else 1e-3, abs=sum(errors)) == one.J
        ), (
            one,
            other,
        )


def each_case_is_the_loop_posed_by_hand(draw):
    loop = draw.sketch()
    rows = {(row.kind, row.name): row for row in validate.stress(loop.problem()).rows}
    assert rows.keys() == cases(loop).keys()
    for name, case in cases(loop).items():
        row, ideal = rows[name], Ideal(case)
        J = row.J_ideal if loop.sampled else row.J
        assert pytest.approx(ideal.J if ideal.stable else math.inf, rel=PADE_RTOL) == J, name
        assert_same_cost(row, cost(case))
        if loop.sampled:
            continue
        assert row.stable == ideal.stable, name
        assert row.abscissa == pytest.approx(ideal.abscissa, abs=1e-4), name
        if ideal.stable and row.kind in ("nominal", "point"):
            assert row.least_damping == pytest.approx(
                ideal.least_damping(row.damping_below), abs=1e-4
            )
            gains = ideal.disturbance_gain([row.hinf_frequency, *FREQUENCIES])
            assert row.hinf_norm == pytest.approx(gains[0], rel=1e-4) == gains.max(), name
    assert_same_cost(rows["nominal", "nominal"], cost(loop, spread=SPREAD, seed=draw.seed))
    quiet = loop.with_keys(sensor_noise=None)  # a flat loop has no place where it could enter
    assert_same_cost(cost(quiet), codesign.h2_cost(flattened(quiet), rtol=1e-5))


def assert_ends(stable_at, low, high, present=1.0, far=5.0):
    """An interval without an end is tried far out."""
    assert low <= present <= high
    assert stable_at(low + NEAR * min(low, present - low) if low else present / far), ("low", low)
    inside = high - NEAR * (high - present) if high < math.inf else far * present
    assert stable_at(inside), ("high", high)
    assert not (low and stable_at(low * (1 - NEAR))), ("below", low)
    assert not (high < math.inf and stable_at(high * (1 + NEAR))), ("above", high)


def each_margin_is_sharp(draw):
    loop = draw.sketch()
    found = codesign.margins(loop.problem())
    (_margins_over_packets if loop.sampled else _ideal_margins)(loop, found)


def _ideal_margins(loop, found):
    ideal, tau_c = Ideal(loop), loop.tau_o - loop.tau_d
    assert found.stable == ideal.stable
    if not ideal.stable:
        for low, high in found.stable_windows:
            assert Ideal(loop.stretched((low + high) / 2)).stable
        return
    moves = {
        "gain": (1.0, loop.with_gain),
        "scale": (1.0, loop.stretched),
        "tau_d": (loop.tau_d, lambda tau: replace(loop, tau_d=tau, tau_o=tau + tau_c)),
        "tau_c": (tau_c, lambda tau: replace(loop, tau_o=loop.tau_d + tau)),
    }
    for name, (present, moved) in moves.items():
        ends = getattr(found, f"{name}_low"), getattr(found, f"{name}_high")
        assert_ends(lambda value, moved=moved: Ideal(moved(value)).abscissa < 0, *ends, present)
    # No factor in a disk puts a root on the axis, and one on its rim does.
    sizes = np.abs(ideal.balanced_sensitivity(FREQUENCIES).diagonal(0, 1, 2)).max(axis=0)
    for i, margin in enumerate(found.input_disk_margins):
        M = ideal.balanced_sensitivity(min(found.input_disk_margin_frequencies[i], 1e9))[0]
        assert margin == pytest.approx(1 / abs(M[i, i]), rel=1e-3)
        assert found.disk_margin * (1 - 1e-3) <= margin <= (1 + 1e-3) / sizes[i]
    M = ideal.balanced_sensitivity(min(found.disk_margin_frequency, 1e9))[0]
    assert found.disk_margin == pytest.approx(1 / mu(M)[0], rel=1e-3, abs=found.disk_margin_error)


def _margins_over_packets(loop, found):
    if not (nominal := cost(loop)).stable or nominal.left_out:
        return

    def stable(case):
        return cost(case).stable

    period = loop.keys["period"]
    assert_ends(lambda T: stable(loop.with_keys(period=T)), 0, found.period_high, period, far=1.2)
    if "sdn_burst" not in loop.keys and 0 < found.loss_high < 0.99:
        for side, expected in ((1 - NEAR, True), (1 + NEAR, False)):
            loss = side * found.loss_high
            assert stable(loop.with_keys(lan_loss=loss, sdn_loss=loss)) == expected


def units_change_no_margin(draw):
    loop = draw.sketch()
    plain, scaled = (loop.problem(spread, draw.seed) for spread in (0, SPREAD))
    one, other = codesign.margins(plain), codesign.margins(scaled)
    assert one.stable == other.stable
    for key in ("gain_low", "gain_high", "scale_low", "scale_high", "disk_margin", "least_damping"):
        assert getattr(other, key) == pytest.approx(getattr(one, key), rel=1e-3, nan_ok=True), (
            one,
            other,
        )
    assert other.input_disk_margins == pytest.approx(one.input_disk_margins, rel=1e-3)
    tables = [{row.name: row for row in validate.stress(each).rows} for each in (plain, scaled)]
    for name, row in tables[0].items():
        assert_same_cost(row, tables[1][name])
        assert tables[1][name].hinf_norm == pytest.approx(row.hinf_norm, rel=1e-3, nan_ok=True), (
            name
        )


def units_change_no_design(draw):
    """Each design is also what it says, and survives what it must, when it is posed by hand."""
    loop, best = replace(draw.sketch(), dynamics=()), []
    loop.tau_d = loop.tau_d or loop.tau_o / 2
    for spread in (SPREAD, 0):
        problem = loop.problem(spread, draw.seed, K=None, lan_price=1, sdn_price=1)
        try:
            result = codesign.design(problem)
        except codesign.NoDesignError:
            best.append(math.inf)
        else:
            best.append(result.front[result.best].J_mean)
    assert best[0] == pytest.approx(best[1], rel=1e-3)
    if best[1] < math.inf:
        row = result.front[result.best]
        if row.K.shape == loop.K.shape:  # else it also reads an algebraic state
            made = replace(loop, K=np.array(row.K), tau_d=row.tau_d, tau_o=row.tau_o)
            assert pytest.approx(cost(made).J, rel=1e-3) == row.J
            assert all(cost(case).stable for case in required_cases(made))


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
    assert evaluated.stable == bool(nominal.stable) == verified.margins.stable == cost(loop).stable
    assert verified.stable == bool(stored)
    if "lan_trace" in loop.keys:  # only the simulation follows it
        return
    assert verified.stable == evaluated.stable
    failed = [row for row in verified.checks if row.binding and row.verdict == "fail"]
    assert bool(failed) != all(cost(case).stable for case in required_cases(loop)), failed
    if loop.points or "survive" in loop.keys:
        assert (checked.verdict == "fail") == bool(failed)


# Each with the most effort that its draws may take.
FURTHER = {
    each_margin_is_sharp: 8,
    units_change_no_margin: 6,
    the_commands_agree: 6,
    units_change_no_design: 2.5,
}
