"""Only noise is moved to make a mode free, in any units, and no hidden pole is dropped."""

import control
import numpy as np
import pytest
import scipy.linalg

import validate
from codesign import InputError, InputWarning, Problem, h2_cost, margins, rightmost_roots
from tests.oracles import in_units, machines

pytestmark = pytest.mark.filterwarnings("ignore::codesign.InputWarning")
UNITS = [[1, 1, 1, 1], [1e3, 1, 1e-3, 1], [1e-3, 1e3, 1e3, 1e-3], [1, 1e-6, 1, 1e-6]]


def cars(**fields):
    """Two cars with drag, whose cost sees their gap and their speeds."""
    A, gap = np.kron(np.eye(2), [[0, 1], [0, -1]]), np.array([1, 0, -1, 0])
    B, Q = np.eye(4)[:, 1::2], np.outer(gap, gap) + np.diag([0, 1, 0, 1])
    given = {"A": A, "B": B, "Bw": B, "Q": Q, "K": [[0, 1, 0, 0], [-1, 0, 1, 1]], "free_modes": 1}
    nodes = {"state_node": list("aabb"), "input_node": list("ab"), "tau_d": 0.03, "tau_o": 0.08}
    return Problem(**given | nodes | fields)


def noisy(size, seed=0):
    A = machines().plant.A.copy()
    A[2:] *= 1 + size * np.random.default_rng(seed).normal(size=(2, 4))
    return A


def test_a_free_mode_is_counted_once_when_the_loop_falls_apart():
    gap = {"C": [[1, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], "output_node": list("aab")}
    problem = cars(K=[[0, 1, 0], [-1, 0, 1]], **gap)
    assert h2_cost(problem).stable
    apart = problem.replace(K=[[0, 1, 0], [0, 0, 1]])
    assert rightmost_roots(apart).status == "marginal"
    assert h2_cost(apart, free_modes=2, Q=[0, 1, 0, 1]).stable
    assert [row.stable for row in validate.stress(problem).rows if row.kind == "link"] == [False]
    assert validate.verify(problem.replace(survive=["any_link", "sdn"])).verdict == "fail"


def test_a_point_that_splits_the_grid_has_a_mode_too_many():
    split = machines().plant.A * [0, 0, 1, 1]
    problem = machines(K=np.eye(2, 4, k=2), points=[{"A": split}])
    assert h2_cost(problem).stable
    assert not h2_cost(problem.points[0]).stable


@pytest.mark.parametrize("following", [60, 6e3, 6e5])
@pytest.mark.parametrize("coupling", [1e-6, 1, 1e6])
def test_a_growing_mode_is_not_noise_however_fast_the_next(following, coupling):
    with pytest.raises(InputError, match=r"fewer modes at the origin.* 0\.5,"):
        Problem(A=[[0.5, coupling], [0, -following]], B=[0, 1], Q=[0, 1], free_modes=1)


def test_stiff_couplings_do_not_pass_growth_off_as_noise():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-1e4 + 0.01, 1e4, -1, 0], [1e4, -1e4, 0, -1]]
    with pytest.raises(InputError, match="fewer modes at the origin"):
        machines(A=A)


@pytest.mark.parametrize("scale", UNITS)
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_a_small_weight_on_the_mode_is_not_hidden(scale, noise):
    Q = scipy.linalg.block_diag(1e-12, 0, 1e6, 1e6)
    with pytest.raises(InputError, match="Q sees a free mode, through x1,"):
        in_units(machines(A=noisy(noise), Q=Q, free_modes=0), scale).replace(free_modes=1)


def test_one_large_state_does_not_hide_a_weight():
    A = [[-1e-6, 1e-4, 0], [1e-7, -0.5, 2e-7], [0, 1e6, -2]]
    with pytest.raises(InputError, match="Q sees a free mode"):
        Problem(A=A, B=[0, 1, 0], Q=1, free_modes=1)


@pytest.mark.parametrize("scale", [*UNITS, [1e4, 1, 1e-4, 1]])
@pytest.mark.parametrize(
    "K", [[[0.3, 1, -0.5, 0], [-0.2, 0, 0.1, 1]], [[-1e-5, 1, 0, 0], [-1, 0, 1, 1]]]
)
def test_real_gain_is_kept(scale, K):
    whole = rightmost_roots(cars(K=K, free_modes=0))
    declared = in_units(cars(K=K), scale)
    assert whole.abscissa > 0
    assert rightmost_roots(declared).abscissa == pytest.approx(whole.abscissa, rel=1e-5)
    assert not declared.notes


@pytest.mark.parametrize("scale", UNITS)
@pytest.mark.parametrize("seed", range(3))
def test_noise_is_moved_in_any_units_and_said(scale, seed):
    A = noisy(1e-6, seed)
    problem = in_units(machines(A=A, free_modes=0), scale)
    slowest = min(np.linalg.eigvals(A), key=abs).real
    with pytest.warns(InputWarning) as caught:
        declared = problem.replace(free_modes=1)
    assert f"eigenvalue {slowest:.3g} " in str(caught[0].message)
    assert pytest.approx(h2_cost(machines()).J, rel=1e-4) == h2_cost(declared).J


def test_what_is_taken_from_a_gain_or_at_a_point_is_said():
    assert not machines().notes
    (note,) = machines(K=[[0.5 + 2e-8, -0.5, 1, 0], [-0.5, 0.5, 0, 1]]).notes
    assert "the gain sees a free mode by 1e-08" in note or "by 2e-08" in note
    own = {"Ak": 1, "Bk": [[1 + 2e-8, -1, 0, 0]], "Ck": [0.01, 0], "sample_time": 0.1}
    assert "changes Bk by 1e-08" in machines(**own).notes[0]
    assert "the gain sees" in machines(K=[[1 + 2e-8, -1, 1, 0], [0] * 4], sample_time=1).notes[0]
    notes = machines(points=[{"name": "hot", "A": noisy(1e-6)}]).notes
    assert notes[0].startswith("point 'hot': free_modes takes")


@pytest.mark.parametrize(
    "fields",
    [
        {"filters": [([1], [1]), ([1], [1, 0])], "K": [[1, -1e-6], [0, 0]]},
        {"filters": [([1, -1e-6], [1, 0])], "K": [1, 0]},
    ],
)
def test_a_small_integral_gain_is_no_noise_of_the_plant(fields):
    """It integrates a lag that the first input drives, with the wrong sign."""
    A, B = scipy.linalg.block_diag(noisy(1e-5), -1), np.eye(5)[:, [4, 2]]
    Q, nodes = np.diag([0, 0, 1, 1, 1]), {"output_node": [0], "input_node": [0, 0]}
    problem = Problem(A=A, B=B, Q=Q, C=np.eye(5)[4], free_modes=1, tau_d=0.1, **nodes, **fields)
    assert rightmost_roots(problem).abscissa == pytest.approx(5e-7, rel=1e-3)


def test_of_two_modes_that_the_cost_ignores_the_gain_picks_the_free_one():
    problem = cars(Q=[0, 1, 0, 1])
    assert h2_cost(problem).stable
    assert pytest.approx(h2_cost(problem, free_modes=2).J) == h2_cost(problem).J


s = control.tf("s")


@pytest.mark.parametrize(
    ("system", "fields", "root"),
    [
        (1 / (s - 1) * (2 * (s - 1) / (s + 3)), {"K": 1}, 1),
        (1 / (s + 1), {"K": (s - 1) / (s + 3) / (s - 1)}, 1),
        (1 / (s + 1), {"K": s / s}, 0),
        (1 / (s + 1), {"K": s / s**2}, 0),
        (1 / (s + 1), {"K": 1, "filters": [([1, -2], [1, -1, -2])]}, 2),
        (None, {"A": -1, "B": 1, "Ak": np.diag([1, -2]), "Bk": [1, 1], "Ck": [[0, 1]]}, 1),
    ],
)
def test_a_cancelled_pole_that_does_not_decay_is_a_root(system, fields, root):
    roots = rightmost_roots(Problem(system, tau_d=0.1, **fields))
    assert roots.status == ("unstable" if root else "marginal")
    assert roots.abscissa == pytest.approx(root, abs=1e-7)
    if "Ak" in fields:
        assert "xk1 of the controller" in roots.message
        assert "minimally" in roots.message


def test_entries_over_a_common_denominator_share_an_unstable_pole():
    system = control.ss(np.diag([1.0, -2.0]), np.eye(2), np.eye(2), 0)
    bottom = [1, 1, -2]
    common = control.tf([[[1, 2], [0]], [[0], [1, -1]]], [[bottom] * 2] * 2)
    fields = {"K": 2 * np.eye(2), "tau_d": 0.1}
    assert pytest.approx(h2_cost(system, **fields).J) == h2_cost(common, **fields).J


def test_copies_of_an_unstable_pole_are_a_caution():
    fields = {"A": -np.eye(2), "B": [1, 0], "input_node": [0], "tau_d": 0.02, "tau_o": 0.05}
    fields |= {"Ak": 0.2, "Bk": [[1, -1]], "Ck": 1, "K": [[2, 0]]}
    (caution,) = Problem(state_node=[0, 1], **fields).open_loop.cautions
    assert "only if the controller runs in one place" in caution
    assert not Problem(state_node=[0, 0], **fields).open_loop.cautions
    filtered = fields | dict.fromkeys(("Ak", "Bk", "Ck")) | {"filters": [([1, 1], [1, -0.2])]}
    assert Problem(state_node=[0, 1], **filtered | {"K": [[2, -1]]}).open_loop.cautions == (
        caution,
    )
    assert not Problem(state_node=[0, 1], **filtered).open_loop.cautions


@pytest.mark.parametrize(
    ("owner", "nodes", "words"), [("G9", (), "at no known node"), ("G1", ("G1",), "at node G1")]
)
def test_a_mode_is_not_put_at_the_nodes_of_the_filters_that_barely_share_in_it(owner, nodes, words):
    names = {"state_names": [f"{owner} angle", f"{owner} speed"], "output_node": ["G1"]}
    swing = {"A": [[0, 1], [-4, -0.1]], "B": [0, 1], "C": [0, 1], "filters": [([1, 0], [1, 1])]}
    mode = margins(Problem(**swing, **names, K=0.05, tau_d=0.01)).modes[0]
    assert (mode.nodes, set(mode.states)) == (nodes, set(names["state_names"]))
    assert words in mode.description
