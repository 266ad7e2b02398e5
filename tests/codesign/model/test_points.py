"""An operating point is the loop that one would pose by hand."""

import numpy as np
import pytest

import codesign
import validate
from codesign import InputError, InputWarning, Problem, h2_cost
from codesign.files import problem_document, starter_for_model

REDUCED = {"A": [[0, 1], [-2, -0.1]], "B": [0, 1], "C": np.eye(2), "Cz": [[1, 0], [0, 0]]}
FULL = {  # with a lag in the actuator
    "A": [[0, 1, 0], [-2, -0.1, 1], [0, 0, -20]],
    "B": [0, 0, 20],
    "C": np.eye(2, 3),
    "Cz": np.eye(2, 3) * [1, 0, 0],
}
REST = {
    "Dz": [0, 0.3],
    "output_node": ["far", "near"],
    "input_node": ["near"],
    "K": [[0.5, 1.5]],
    "tau_d": 0.02,
    "tau_o": 0.05,
}


def test_a_point_keeps_the_nominal_nodes():
    plant = {"A": -np.eye(2), "B": np.eye(2), "K": [[0, 0], [6, 0]], "tau_d": 0.02, "tau_o": 0.5}
    nodes = {"state_node": [0, 1], "input_node": [0, 1]}
    problem = Problem(**plant, **nodes, C=np.eye(2), points=[{"C": [[0, 1], [0, 1]]}])
    assert problem.points[0].output_node == (0, 1)
    # s + 1 + 6 exp(-s / 2) = 0
    assert h2_cost(problem.points[0]).abscissa == pytest.approx(0.674, abs=1e-3)


@pytest.mark.parametrize(
    ("nominal", "own", "by_hand"),
    [
        ({}, {"Q": [3, 1], "R": 2}, {}),
        ({"Q": 2}, {"cross_weight": [0.1, 0.2]}, {"Q": 2}),
        ({"Q": 2}, {"Cz": [[1, 2]], "Dz": 1}, {}),
        ({"Cz": [[1, 0]], "Dz": 1}, {"Cz": [[2, 1]]}, {"Dz": 1}),
        ({"Cz": [[1, 0]]}, {"Cz": np.eye(2)}, {}),
        ({"Cz": [[1, 0]]}, {"Q": 2, "R": 3}, {}),
    ],
)
def test_a_point_replaces_the_cost(nominal, own, by_hand):
    loop = {"A": REDUCED["A"], "B": [0, 1], "K": [[0.5, 1.5]], "tau_d": 0.02}
    problem = Problem(**loop, **nominal, points=[own])
    assert h2_cost(problem.points[0]).J == h2_cost(**loop, **own, **by_hand).J
    assert problem_document(problem)["format"] == 3


@pytest.mark.parametrize("name", ["p.json", "p.toml", "p.npz", "p.mat"])
def test_a_point_with_other_states_is_saved_whole(name, tmp_path):
    own = {"name": "full", "state_names": ["angle", "speed", "valve"], **FULL}
    with pytest.warns(InputWarning, match="Bw is 0.5 times the identity on its 3 states"):
        problem = Problem(**REDUCED, **REST, Bw=0.5, state_names=["a", "b"], points=[own])
    codesign.save(problem, file := tmp_path / name)
    if file.suffix in (".npz", ".mat"):
        text = starter_for_model(file, relative_to=tmp_path)
        (file := tmp_path / "again.toml").write_text(text)
    with pytest.warns(InputWarning):
        (point,) = codesign.load(file).points
    assert (point.name, point.names.states) == ("full", ("angle", "speed", "valve"))
    assert h2_cost(point).J == h2_cost(**FULL, **REST, Bw=0.5).J


def test_design_stress_and_verify_bear_other_states():
    prices = {"lan_price": 1, "sdn_price": 1, "min_damping": 0.2, "damping_below": 10}
    problem = Problem(**REDUCED, **REST, **prices, points=[{"name": "full", **FULL}])
    design = codesign.design(problem).to_problem()
    by_hand = h2_cost(**FULL, **REST | {key: getattr(design, key) for key in REST}).J
    table = validate.stress(design, jobs=1).to_frame()
    assert table.loc[table["name"] == "full", "J"].item() == pytest.approx(by_hand, rel=1e-6)
    assert validate.verify(design)
    assert not validate.verify(design.replace(points=[FULL | {"B": [0, 0, -20]}]))


def test_models_in_files_bring_their_own_cost_only_with_other_states(tmp_path):
    for name, model in (("reduced", REDUCED), ("full", FULL), ("same", REDUCED | {"Cz": [[9, 9]]})):
        np.savez(tmp_path / f"{name}.npz", **model)
    lines = 'points = ["%s.npz"]\n[measurements]\nC = "reduced.npz:C"\n[plant]\n'
    lines += "".join(f'{key} = "reduced.npz:{key}"\n' for key in ("A", "B", "Cz"))
    for name, Cz, version in (("full", FULL["Cz"], 3), ("same", REDUCED["Cz"], 2)):
        (tmp_path / "p.toml").write_text(lines % name)
        with pytest.warns(InputWarning, match="took"):
            problem = codesign.load(tmp_path / "p.toml")
        assert ("took Cz too" if name == "full" else "another Cz") in " ".join(problem.notes)
        assert np.array_equal(problem.points[0].Cz, Cz)
        assert problem_document(problem)["format"] == version


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (FULL | {"Cz": None}, "it has 3 states in place of 2, so give its Cz"),
        (FULL | {"C": np.eye(3)}, "C must be 2 x 3"),
        (FULL | {"B": np.eye(3, 2)}, "B must be 3 x 1"),
        ({"R": 1}, "replace those, or both Q and R"),
        ({"K": 1}, "unknown field 'K'"),
    ],
)
def test_a_point_that_does_not_fit_is_refused(own, cause):
    with pytest.raises(InputError, match=f"point 'point 1': .*{cause}"):
        Problem(**REDUCED, **REST, points=[own])
