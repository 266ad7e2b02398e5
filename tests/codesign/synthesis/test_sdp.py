"""The SDPs of Theorems 2 and 3, the checks on their answers, and Algorithm 1."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scs
from scipy.linalg import solve_continuous_are
from typer.testing import CliRunner

import codesign
from codesign.analysis.cost.integral import true_cost
from codesign.errors import InputError
from codesign.model.loop import Controller
from codesign.model.network import LinkCounts, Tariff
from codesign.model.problem import Problem
from codesign.synthesis.front import Front
from codesign.synthesis.paper.admm import AdmmState
from codesign.synthesis.paper.algorithm1 import admm_sdp
from codesign.synthesis.paper.fixed_delays import constant_delay
from codesign.synthesis.paper.k_min import polish
from codesign.synthesis.paper.log import MethodLog, Reason, SdpKind
from codesign.synthesis.paper.options import PaperOptions
from codesign.synthesis.paper.scaled_cost import scaled_point
from codesign.synthesis.paper.scope import check_paper_method
from codesign.synthesis.paper.sdp import outer_loop
from codesign.synthesis.paper.sdp.lifted import lift
from codesign.synthesis.paper.sdp.limits import BudgetLimits, affordable_ratios, least_tau_o
from codesign.synthesis.paper.sdp.ratio_step import piece_of
from validate.cli.app import app

SHORT = PaperOptions(lambda_steps=4, reweightings=2, lead_in=False)
ONE_STATE = Problem(A=0.5, B=1.0, lan_price=1, sdn_price=1, tau_d=0.1, tau_o=0.1, budget=60)
PROPOSERS = {SdpKind.TAU_O: "propose_tau_o", SdpKind.RATIO: "propose_c"}


def small(slack=1.0, c=0.65, cost=1.0, **fields):
    """Three states, two inputs and B != Bw. The budget is `slack` times the start's bill."""
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    problem = Problem(
        A=A,
        B=B,
        Bw=rng.normal(size=(3, 3)),
        Q=cost,
        R=cost,
        state_node=[0, 1, 0],
        input_node=[1, 0],
        lan_price=2,
        sdn_price=8,
    )
    start = Controller(B.T @ solve_continuous_are(A, B, np.eye(3), np.eye(2)), c * 0.1, 0.1)
    return problem.replace(budget=slack * problem.network.bill(*start), **fields), start


def rounds(problem, start, count=1, **settings):
    """Run the outer loop alone, from the polished start."""
    options, log = PaperOptions(**settings), MethodLog()
    point = scaled_point(problem, start, options.N, options)
    point = polish(point, point.Z != 0, options, lambda: None)
    state = AdmmState(point, np.zeros_like(point.Z), options.rho)
    limits = partial(BudgetLimits.of_round, problem, options.ratchet)
    loop = outer_loop.OuterLoop(Front(problem, "admm-sdp"), limits, options, log)
    for _ in range(count):
        state = loop(state, 0.0)
    return state.point.controller, log


def accepted(log, program):
    return [step for step in log.steps if step.accepted and step.program is program]


def intercept(monkeypatch, program, alter=lambda proposal: proposal):
    """Keep each request and proposal of one SDP, and pass on an altered proposal."""
    seen, propose = [], getattr(outer_loop, PROPOSERS[program])

    def spy(request):
        report, proposal = propose(request)
        seen.append((request, proposal))
        return report, alter(proposal)

    monkeypatch.setattr(outer_loop, PROPOSERS[program], spy)
    return seen


@pytest.mark.parametrize("bound", ["norm", "schur"])
@pytest.mark.parametrize("program", PROPOSERS)
def test_an_accepted_step_moves_its_delay_and_keeps_the_lyapunov_inequality(
    monkeypatch, program, bound
):
    problem, start = small(slack=1.5)
    seen = intercept(monkeypatch, program)
    _, log = rounds(problem, start, bound=bound, shortcut=False)
    (step,), (request, proposal) = accepted(log, program), seen[-1]
    c_before, c = step.tau_d_before / step.tau_o_before, step.tau_d_after / step.tau_o_after
    if program is SdpKind.TAU_O:
        assert step.tau_o_after < 0.999 * step.tau_o_before
        assert c == pytest.approx(c_before)
    else:
        assert c < c_before - 0.001
        assert step.tau_o_after == step.tau_o_before
    assert step.J_after == true_cost(problem.close(proposal.controller)).J < step.J_before

    # The exact new loop, built afresh from the controller in the units of the SDP.
    anchor, (K, tau_d, tau_o) = request.anchor, proposal.controller
    second = step.tau_o_before / anchor.loop.tau_o
    gain = K / anchor.point.cost.units.K * anchor.gain_unit
    scaled = Controller(gain, tau_d / second, tau_o / second)
    closed = replace(problem.open_loop, plant=anchor.loop.plant).close(scaled)
    new, X = lift(closed, step.N), proposal.gramian
    weight, noise = new.Q + new.C.T @ new.R @ new.C, new.Bw @ new.Bw.T
    A, drive, other = (
        (new.A_cl.T, weight, noise) if program is SdpKind.TAU_O else (new.A_cl, noise, weight)
    )
    largest = np.linalg.eigvalsh(A @ X + X @ A.T + drive)[-1]
    assert largest < 0 < np.linalg.eigvalsh(X)[0]
    assert largest == pytest.approx(step.lyapunov_residual, abs=1e-9)
    assert np.linalg.eigvals(new.A_cl).real.max() < 0
    assert np.vdot(other, X) > new.model().J  # with the printed sign, the bound lies below J


@pytest.mark.parametrize("bound", ["norm", "schur"])
@pytest.mark.parametrize("program", PROPOSERS)
def test_the_lmi_is_a_true_bound_with_another_solver(monkeypatch, program, bound):
    seen = intercept(monkeypatch, program)
    rounds(*small(slack=1.5), bound=bound, shortcut=False, solver="clarabel", sdp_N=3, k_c=100)
    _, proposal = seen[-1]
    assert abs(proposal.change) > 1e-3
    assert proposal.lyapunov_residual <= proposal.lmi_residual + 1e-8 < 0


def test_c_crosses_from_piece_to_piece():
    _, log = rounds(*small(slack=3.0), count=3, shortcut=False)
    ratios = [step.tau_d_after / step.tau_o_after for step in accepted(log, SdpKind.RATIO)]
    np.testing.assert_allclose(ratios, [0.6, 0.5, 0.4], atol=0.005)


def ratio_of(controller):
    return controller.tau_d / controller.tau_o


@pytest.mark.parametrize("c", [0.25, 0.5], ids=["c must rise", "c must fall"])
def test_the_two_steps_share_the_budget_and_find_the_best_ratio(c):
    problem, start = small(slack=1.05, c=c)
    end, log = rounds(problem, start, count=4, shortcut=False)
    J, tariff = true_cost(problem.close(end)).J, problem.network.tariff(LinkCounts(2, 2, 2))
    scan = {}
    for ratio in np.arange(0.1, 0.5, 0.01):  # along the budget's surface, with no SDP
        tau_o = least_tau_o(tariff, ratio, problem.network.budget)
        scan[ratio] = true_cost(problem.close(Controller(end.K, ratio * tau_o, tau_o))).J
    assert accepted(log, SdpKind.RATIO)
    assert ratio_of(end) == pytest.approx(min(scan, key=scan.get), abs=0.02)
    assert pytest.approx(min(scan.values()), rel=1e-3) == J
    assert problem.network.bill(*end) <= problem.network.budget * (1 + 1e-9)


def test_without_shares_p1_o1_takes_everything():
    end, log = rounds(*small(slack=1.02, c=0.12), shortcut=False, shares=False)
    assert [(step.program, step.reason) for step in log.steps] == [
        (SdpKind.TAU_O, Reason.ACCEPTED),
        (SdpKind.RATIO, Reason.NO_ROOM),
    ]
    assert ratio_of(end) == pytest.approx(0.12)


def test_a_saving_that_is_not_spent_is_undone(monkeypatch):
    problem, start = small(c=0.12)
    intercept(monkeypatch, SdpKind.TAU_O, lambda proposal: None)
    end, log = rounds(problem, start, shortcut=False, sdp_attempts=1)
    assert (log.steps[0].program, log.steps[0].reason) == (SdpKind.RATIO, Reason.UNDONE)
    assert log.steps[0].J_after > log.steps[0].J_before
    assert not any(step.accepted for step in log.steps)
    assert (end.tau_d, end.tau_o) == (start.tau_d, start.tau_o)


@pytest.mark.parametrize("shares", [True, False])
def test_the_ratchet_never_lets_a_round_raise_the_bill(shares):
    problem, start = small(slack=2.0, c=0.12)
    end, _ = rounds(problem, start, ratchet=True, shares=shares, shortcut=False)
    assert problem.network.bill(*end) <= problem.network.bill(*start) * (1 + 1e-9)
    assert (end.tau_o < start.tau_o) is shares  # only what P1_o2 saves can pay for it


def test_pieces_at_their_ends():
    assert piece_of(0.34, 10, rising=True) == piece_of(0.34, 10, rising=False) == (0.3, 0.4)
    assert piece_of(0.3001, 10, rising=False) == (0.2, 0.3001)
    assert piece_of(0.3, 10, rising=True) == (0.3, 0.4)
    assert piece_of(1.0, 10, rising=True) == (0.9, 1.0)


def test_proposition_1_gives_the_budgets_surface():
    tariff, budget = Tariff(8.0, 3.0), 300.0
    low, high = affordable_ratios(tariff, 0.1, budget)
    assert low < tariff.c_min < high
    for c, tau_o in ((low, 0.1), (high, 0.1), (0.2, least_tau_o(tariff, 0.2, budget))):
        assert tariff.bill(c * tau_o, tau_o) == pytest.approx(budget, rel=1e-12)
    assert affordable_ratios(Tariff(0.0, 0.0), 0.1, budget) == (0.0, 1.0)


def test_the_shortcut_is_logged_under_its_own_name():
    problem, start = small()
    (K, tau_d, tau_o), log = rounds(problem, start)
    assert tau_d / tau_o == pytest.approx(problem.network.tariff(problem.network.counts(K)).c_min)
    assert [step.program for step in log.steps if step.accepted] == [SdpKind.SHORTCUT]
    assert log.notes()[0].startswith("The SDPs never moved the delays")
    assert "shortcut" in log.notes()[0]


def test_too_large_a_radius_gives_no_step_and_shrinks():
    _, log = rounds(*small(slack=1.5), bound="norm", zeta_1=0.5, sdp_attempts=5, shortcut=False)
    steps = [step for step in log.steps if step.program is SdpKind.TAU_O]
    assert steps[0].reason is Reason.NO_MOVE or steps[0].solver_status.startswith("infeasible")
    assert steps[-1].accepted
    assert steps[-1].delay_radius < steps[0].delay_radius


def with_controller(proposal, gain=1.0, delays=1.0):
    K, tau_d, tau_o = proposal.controller
    return replace(proposal, controller=Controller(gain * K, delays * tau_d, delays * tau_o))


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda p: None, Reason.SOLVER_FAILED),
        (lambda p: replace(p, change=0.0), Reason.NO_MOVE),
        (lambda p: with_controller(p, delays=0.1), Reason.OVER_BUDGET),
        (lambda p: with_controller(p, gain=100.0), Reason.UNSTABLE),
        (lambda p: replace(p, lyapunov_residual=1e-3), Reason.NO_CERTIFICATE),
        (lambda p: replace(p, gramian=-p.gramian), Reason.NO_CERTIFICATE),
        (lambda p: with_controller(p, delays=1.2), Reason.NO_DESCENT),
    ],
)
def test_a_planted_bad_answer_is_refused(monkeypatch, alter, reason):
    problem, start = small(slack=1.5)
    intercept(monkeypatch, SdpKind.TAU_O, alter)
    controller, log = rounds(problem, start, sdp_attempts=1)
    assert (log.steps[0].accepted, log.steps[0].reason) == (False, reason)
    assert controller.tau_o == start.tau_o


def test_least_delays_bound_the_steps():
    problem, start = small(slack=3.0, min_tau_d=0.058, min_tau_c=0.034)
    (_, tau_d, tau_o), log = rounds(problem, start, count=3)
    assert tau_d == pytest.approx(0.058, rel=5e-3)
    for step in log.steps:
        if step.accepted:
            assert step.tau_d_after >= 0.058 - 1e-12
            assert step.tau_o_after - step.tau_d_after >= 0.034 - 1e-12
    assert tau_o < start.tau_o


def test_without_remote_links_only_tau_d_is_designed():
    problem = Problem(A=[[0.5, 0.2], [0.1, -1]], B=1.0, lan_price=1, sdn_price=1, budget=100)
    (K, tau_d, tau_o), log = rounds(problem, Controller(np.diag([2.0, 0.5]), 0.1, 0.3), count=5)
    assert tau_d == tau_o == pytest.approx(8 / 100, rel=5e-3)
    assert K[0, 1] == K[1, 0] == 0
    assert {step.program for step in log.steps} == {SdpKind.TAU_O}


def test_a_stiff_plant_moves_its_delays():
    problem, start = small(slack=1.5)
    problem = problem.replace(A=problem.plant.A - np.diag([0, 1e5, 0]))
    plant = problem.plant
    K = plant.B.T @ solve_continuous_are(plant.A, plant.B, plant.Q, plant.R)
    (_, _, tau_o), _ = rounds(problem, start._replace(K=K), count=3)
    assert tau_o < 0.9 * start.tau_o


def test_a_local_delay_of_zero_stays_zero():
    problem, start = small(slack=1.5, lan_price=0)
    (_, tau_d, tau_o), log = rounds(problem, start._replace(tau_d=0.0))
    assert tau_d == 0 < tau_o
    assert {step.program for step in log.steps} == {SdpKind.TAU_O}


def best_of(method, problem, start):
    front, log = Front(problem, "paper"), MethodLog()
    method(front, start, SHORT, log)
    return min(front.designs, key=lambda row: row.J), front.designs, log


@pytest.mark.parametrize("cost", [1e-5, 1e5])
def test_algorithm_1_beats_constant_delay_at_any_scale(cost):
    problem, start = small(cost=cost)
    best, designs, log = best_of(admm_sdp, problem, start)
    assert best.J < 0.99 * best_of(constant_delay, problem, start)[0].J
    assert best.tau_d < start.tau_d
    assert best.tau_o < start.tau_o
    assert designs[0].n_zero == 0
    assert designs[-1].n_zero >= start.K.size / 2
    assert accepted(log, SdpKind.TAU_O)
    assert not log.remarks


def test_an_interrupt_that_scs_catches_reaches_the_caller(monkeypatch):
    solve = scs.SCS.solve

    def interrupted(self, *arguments, **keywords):
        result = solve(self, *arguments, **keywords)
        result["info"]["status_val"] = scs.SIGINT
        return result

    monkeypatch.setattr(scs.SCS, "solve", interrupted)
    problem, start = small(slack=1.5)
    front = Front(problem, "admm-sdp")
    with pytest.raises(KeyboardInterrupt):
        admm_sdp(front, start, SHORT, MethodLog())
    assert front.designs


def raises(solve):
    raise TypeError("'eps_abs' is an invalid\nkeyword argument")


def with_answer(value):
    def answer(solve):
        result = solve()
        result["x"][:] = value
        return result

    return answer


@pytest.mark.parametrize(
    "broken",
    [raises, lambda solve: None, with_answer(np.nan), with_answer(0.0)],
    ids=["raises", "nothing", "NaN", "zeros"],
)
def test_a_run_with_a_broken_solver_is_not_complete(monkeypatch, broken):
    solve = scs.SCS.solve
    monkeypatch.setattr(scs.SCS, "solve", lambda *a, **k: broken(partial(solve, *a, **k)))
    result = codesign.design(ONE_STATE, method="admm-sdp", options={"lambda_steps": 1})
    (run,) = result.runs
    assert result.status == run.status == "solver_failed"
    assert run.notes[0].startswith("The solver solved none of its")
    assert result.front
    if broken is raises:
        assert "SCS raised TypeError: 'eps_abs' is an invalid keyword argument." in run.notes[-1]


@pytest.mark.parametrize("command", ["design", "run"])
def test_a_broken_solver_makes_the_command_inconclusive(monkeypatch, tmp_path, command):
    monkeypatch.setattr(scs.SCS, "solve", lambda *a, **k: raises(None))
    codesign.save(ONE_STATE, path := tmp_path / "one.toml")
    words = [command, str(path), "--method", "admm-sdp", "--option", "lambda_steps=1"]
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 3
    assert "solved none" in " ".join(done.output.split())


def test_a_large_problem_is_refused_with_the_limit_and_the_remedy():
    check_paper_method("admm-sdp", Problem(A=-np.eye(20), B=1.0), PaperOptions())
    with pytest.raises(InputError, match=r"at most 20 states.*has 21.*direct"):
        check_paper_method("admm-sdp", Problem(A=-np.eye(21), B=1.0), PaperOptions())


@pytest.mark.parametrize(
    ("solver", "fault"), [("nope", "not installed"), ("SCIPY", "cannot solve")]
)
def test_an_unfit_solver_is_refused(solver, fault):
    with pytest.raises(InputError, match=f"{fault}.*SCS"):
        check_paper_method("admm-sdp", small()[0], PaperOptions(solver=solver))


def test_cvxpy_is_not_loaded_before_it_is_needed():
    code = "import sys, codesign.synthesis.paper.algorithm1; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
