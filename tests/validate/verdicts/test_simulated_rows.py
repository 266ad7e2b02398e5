"""Each branch of the rows that hold a simulation against the analysis."""

import math
from dataclasses import replace

import pytest

import codesign
import validate
from simulate import PacketEstimate, Status
from tests.oracles import scalar_J, scalar_problem
from tests.validate.verdicts.loops import lossy, lossy_J, only, verified

DIVERGED = {"J": math.inf, "status": Status.UNSTABLE, "converged": False}
NO_FIGURE = {"J": math.nan, "ci_low": math.nan, "ci_high": math.nan, "converged": False}
OVER_PACKETS = "simulated J over packets"


def interval(J, half_width):
    """With that many paths the band of 1 in 10,000 is 3.89 standard errors, and 95% is 1.96."""
    ends = {"ci_low": J - half_width, "ci_high": J + half_width}
    return {"J": J, "standard_error": half_width / 1.96, "step_bias": 0.0, "paths": 10**6, **ends}


def plain_interval(J, half_width):
    return {
        "J_plain" if key == "J" else f"plain_{key}": value
        for key, value in interval(J, half_width).items()
    }


@pytest.fixture
def simulation_gives(alter):
    def put(fields, kind=object):
        alter("estimate_h2", lambda run: replace(run, **fields) if isinstance(run, kind) else run)

    return put


@pytest.mark.parametrize(
    ("off", "half_width", "verdict"),
    [
        (9e-4, 5e-4, "pass"),
        (-9e-4, 5e-4, "pass"),
        (11e-4, 5e-4, "fail"),
        (-11e-4, 5e-4, "fail"),
        (0, 9.9e-4, "pass"),
        (0, 10.1e-4, "inconclusive"),
        (0.005, 0.002, "fail"),
    ],
)
def test_a_simulation_passes_if_it_is_near_and_narrow(simulation_gives, off, half_width, verdict):
    simulation_gives(interval(scalar_J() * (1 + off), scalar_J() * half_width))
    assert verified(scalar_problem()) == only(verdict, "simulated J")


@pytest.mark.parametrize(("off", "verdict"), [(1.9e-4, "pass"), (2.1e-4, "fail")])
def test_the_band_allows_twice_the_bias_of_the_step(simulation_gives, off, verdict):
    simulation_gives(interval(scalar_J() * (1 + off), 0.0) | {"step_bias": 1e-4 * scalar_J()})
    assert verified(scalar_problem()) == only(verdict, "simulated J")


@pytest.mark.parametrize(("half_width", "verdict"), [(0.009, "pass"), (0.011, "inconclusive")])
def test_no_rtol_lets_a_rough_simulation_pass(simulation_gives, half_width, verdict):
    simulation_gives(interval(scalar_J(), half_width * scalar_J()))
    assert verified(scalar_problem(), rtol=0.5) == only(verdict, "simulated J")


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        (DIVERGED, "fail"),
        (NO_FIGURE | {"status": Status.UNSTABLE}, "fail"),
        (NO_FIGURE | {"status": Status.UNDECIDED}, "inconclusive"),
        (NO_FIGURE | {"status": Status.TIME_LIMIT}, "inconclusive"),
    ],
)
def test_a_simulation_without_a_figure_confirms_nothing(simulation_gives, fields, verdict):
    simulation_gives(fields)
    assert verified(scalar_problem()) == only(verdict, "simulated J")


@pytest.mark.parametrize(("error", "verdict"), [(9e-4, "pass"), (11e-4, "inconclusive")])
def test_a_rough_true_cost_cannot_be_confirmed(alter, error, verdict):
    alter("cost_of", lambda cost: replace(cost, J=cost.J * (1 + 8e-4), J_error=error * cost.J))
    result = validate.verify(scalar_problem())
    assert [row.verdict for row in result.checks if row.name == "simulated J"] == [verdict]
    assert result.verdict == verdict


@pytest.mark.parametrize(
    ("off", "verdict"), [(0.009, "pass"), (-0.009, "pass"), (0.011, "fail"), (-0.011, "fail")]
)
def test_the_plain_average_must_agree(simulation_gives, off, verdict):
    simulation_gives(plain_interval(scalar_J() * (1 + off), 0.005 * scalar_J()))
    assert verified(scalar_problem()) == only(verdict, "plain average")


def test_a_wide_plain_average_confirms_nothing_and_decides_nothing(simulation_gives):
    simulation_gives(plain_interval(scalar_J(), 0.3 * scalar_J()))
    result = validate.verify(scalar_problem())
    assert [row.verdict for row in result.checks if row.name == "plain average"] == ["inconclusive"]
    assert result.verdict == "pass"


@pytest.mark.parametrize(("paths", "quantile"), [(2, 6366.2), (5, 15.544)])
@pytest.mark.parametrize(("share", "verdict"), [(0.99, "pass"), (1.01, "fail")])
def test_few_paths_widen_the_band_by_students_t(simulation_gives, paths, quantile, share, verdict):
    simulation_gives(interval(scalar_J() + share * quantile * 1e-6, 1.96e-6) | {"paths": paths})
    assert verified(scalar_problem()) == only(verdict, "simulated J")


@pytest.mark.parametrize(("half_width", "verdict"), [(0.039, "fail"), (0.041, "pass")])
def test_a_plain_average_binds_up_to_two_percent(simulation_gives, half_width, verdict):
    simulation_gives(plain_interval(2 * scalar_J(), half_width * scalar_J()))
    assert verified(scalar_problem()) == only(verdict, "plain average")


@pytest.mark.parametrize(("off", "verdict"), [(0.0104, "pass"), (0.0106, "fail")])
def test_the_plain_band_holds_the_start_and_the_true_error(alter, simulation_gives, off, verdict):
    alter("cost_of", lambda cost: replace(cost, J_error=5e-4 * cost.J))
    bias = {"plain_start_bias": 0.01 * scalar_J()}
    simulation_gives(plain_interval(scalar_J() * (1 + off), 0.0) | bias)
    assert verified(scalar_problem()) == only(verdict, "plain average")


@pytest.mark.parametrize(
    ("off", "half_width", "expected"),
    [
        (1.9e-4, 0.049, ("pass", set())),
        (2.1e-4, 0.049, ("fail", {"impulse energy", "ddeint impulse energy"})),
        (0.0, 0.051, ("inconclusive", {"ddeint simulated J"})),
    ],
)
def test_each_cross_check_binds(intercept, off, half_width, expected):
    J = scalar_J()

    def energy(real, problem, **options):
        return replace(real(problem), J=J * (1 + off), J_error=1e-4 * J)

    def noise(real, problem, engine="native", **options):
        run = real(problem, **options)
        return replace(run, **interval(J, half_width * J)) if engine == "ddeint" else run

    intercept("impulse_energy", energy)
    intercept("estimate_h2", noise)
    assert verified(scalar_problem(), cross_check=True) == expected


@pytest.mark.parametrize(("off", "verdict"), [(0.009, "pass"), (0.011, "inconclusive")])
@pytest.mark.parametrize("field", ["J_extrapolated", "ci_low", "extrapolation_spread"])
def test_the_limit_of_the_orders_must_be_settled_and_near(alter, field, off, verdict):
    settled = {"J_extrapolated": scalar_J(), "ci_low": scalar_J(), "extrapolation_spread": 0.0}
    settled[field] += off * scalar_J()
    alter("study_of", lambda study: replace(study, **settled))
    assert verified(scalar_problem()) == only(verdict, "J_N converges")


def test_the_ideal_loop_need_not_be_stable():
    """Only the hold delays this gain, and only the delay damps the plant."""
    plant = {"A": [[0, 1], [-1, 0.02]], "B": [[0], [1]], "state_node": [1, 1], "input_node": [1]}
    problem = codesign.Problem(**plant, K=[[-0.5, 0]], tau_d=0, period=1.0, min_disk_margin=0.01)
    assert not codesign.h2_cost(problem.ideal).stable
    assert verified(problem) == only("pass")


def test_methods_that_disagree_on_the_ideal_loop_fail_it_too(alter):
    alter("estimate_h2", lambda run: run if isinstance(run, PacketEstimate) else replace(run, J=9))
    assert verified(lossy()) == only("fail", "simulated J (ideal loop)")


def test_the_band_over_packets_holds_the_exact_error(alter, simulation_gives):
    alter("PacketModel.J_error", lambda error: 0.005 * lossy_J())
    simulation_gives(interval(1.014 * lossy_J(), 0.005 * lossy_J()), PacketEstimate)
    assert verified(lossy()) == only("pass")


def test_heavy_tails_confirm_no_claim_and_no_limit(simulation_gives):
    tails = {"status": Status.HEAVY_TAILS, "converged": False}
    simulation_gives(interval(2.0, 0.01) | tails, PacketEstimate)
    rows = OVER_PACKETS, "claimed J (simulated)", "largest J (simulated)"
    assert verified(limited(J=2.0, max_J=3.0)) == only("inconclusive", *rows)


def test_orders_too_low_to_settle_are_inconclusive():
    assert verified(scalar_problem(), N=[2, 3]) == only("inconclusive", "J_N converges")


def test_the_lossy_loop_has_its_closed_form():
    assert pytest.approx(lossy_J(), rel=1e-10) == codesign.h2_cost(lossy()).J
    assert verified(lossy()) == only("pass")


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        (interval(1.009 * lossy_J(), 0.005 * lossy_J()), "pass"),
        (interval(0.991 * lossy_J(), 0.005 * lossy_J()), "pass"),
        (interval(1.011 * lossy_J(), 0.005 * lossy_J()), "fail"),
        (interval(0.989 * lossy_J(), 0.005 * lossy_J()), "fail"),
        (DIVERGED | {"stable": False}, "fail"),
        ({"status": Status.TIME_LIMIT, "converged": False}, "inconclusive"),
        ({"status": Status.IMPRECISE, "converged": False}, "inconclusive"),
    ],
)
def test_drawn_packets_must_confirm_the_exact_cost(simulation_gives, fields, verdict):
    simulation_gives(fields, PacketEstimate)
    assert verified(lossy()) == only(verdict, OVER_PACKETS)


@pytest.mark.parametrize("status", [Status.HEAVY_TAILS, Status.UNDECIDED])
def test_heavy_tails_leave_the_verdict_to_the_exact_cost(simulation_gives, status):
    simulation_gives({"J": 0.5, "status": status, "converged": False}, PacketEstimate)
    result = validate.verify(lossy())
    assert [row.verdict for row in result.checks if row.name == OVER_PACKETS] == ["inconclusive"]
    assert result.verdict == "pass"


def test_packets_that_cannot_be_simulated_are_not_confirmed(intercept):
    def refuse(real, problem, **options):
        if problem.packets:
            raise codesign.InputError("the paths do not fit in memory")
        return real(problem, **options)

    intercept("estimate_h2", refuse)
    assert verified(lossy()) == only("inconclusive", OVER_PACKETS)
    assert validate.verify(limited()).verdict == "inconclusive"


def test_a_rough_exact_cost_cannot_be_confirmed(alter):
    alter("PacketModel.J_error", lambda error: 0.011 * lossy_J())
    assert verified(lossy()) == only("inconclusive", OVER_PACKETS)


@pytest.mark.parametrize(
    ("room", "verdict"),
    [(0.006, "pass"), (0.004, "inconclusive"), (-0.004, "inconclusive"), (-0.006, "fail")],
)
def test_limits_on_the_cost_are_held_over_the_packets_with_its_error(alter, room, verdict):
    alter("PacketModel.J_error", lambda error: 0.005 * lossy_J())
    problem = lossy(max_J=lossy_J() * (1 + room), J=lossy_J() * (1.05 - room), J_rtol=0.05)
    assert verified(problem) == only(verdict, "largest J", "claimed J")


@pytest.mark.parametrize(("room", "verdict"), [(1e-4, "pass"), (-1e-4, "fail")])
def test_the_costliest_point_decides_over_the_packets(room, verdict):
    points = [{"name": "strong", "B": 1.5}, {"name": "weak", "B": 0.9}]
    problem = lossy(points=points, max_J=lossy_J(b=1.5) * (1 + room))
    assert verified(problem) == only(verdict, "largest J")


def limited(**fields):
    """Only simulation can follow a limit on the input."""
    return lossy(u_max=50, **fields).replace(A=-0.1)


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({}, "pass"),
        (DIVERGED | {"stable": False}, "fail"),
        (NO_FIGURE | {"stable": None, "status": Status.UNDECIDED}, "inconclusive"),
        ({"status": Status.HEAVY_TAILS, "converged": False}, "inconclusive"),
        ({"status": Status.TIME_LIMIT, "converged": False}, "inconclusive"),
    ],
)
def test_without_an_exact_model_the_simulation_decides(simulation_gives, fields, verdict):
    simulation_gives(fields, PacketEstimate)
    result = validate.verify(limited())
    assert (result.verdict, result.stable) == (verdict, bool(fields.get("stable", True)))


@pytest.mark.parametrize(
    ("most", "verdict"),
    [(2.021, "pass"), (2.019, "inconclusive"), (1.981, "inconclusive"), (1.979, "fail")],
)
def test_a_simulated_cost_keeps_its_limit_only_beyond_its_band(simulation_gives, most, verdict):
    simulation_gives(interval(2.0, 0.01), PacketEstimate)
    assert verified(limited(max_J=most)) == only(verdict, "largest J (simulated)")


@pytest.mark.parametrize(
    ("claim", "verdict"), [(2.039, "pass"), (1.961, "pass"), (2.041, "fail"), (1.959, "fail")]
)
def test_a_simulation_contradicts_a_claim_only_beyond_its_band(simulation_gives, claim, verdict):
    simulation_gives(interval(2.0, 0.01), PacketEstimate)
    assert verified(limited(J=claim)) == only(verdict, "claimed J (simulated)")
