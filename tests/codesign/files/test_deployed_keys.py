import json
import math
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io

from codesign import Problem, load, save
from codesign.examples import EXAMPLES
from codesign.files import (
    problem_document,
    problem_from_document,
    starter_for_example,
    starter_for_model,
)

pytestmark = pytest.mark.usefixtures("mat_in_process", "notes")

DEPLOYED = """\
[plant]
A = [[0, 1], [-2, -0.1]]
B = [0, 1]
Cz = [[1, 0], [0, 0]]
Dz = [0, 0.3]
E = [[1, 0], [0, 2]]

[measurements]
C = [[1, 0], [0.1, 1]]
output_node = ["Zürich", 7]
filters = [[[10, 0], [10, 1]], [1, "[0.5 3 1]"]]

[network]
input_node = [7]
extra_delay = [["Zürich", 7, "12 ms"]]

[controller]
K = [[1, 2, 3, 0.1]]
Ak = -3
Bk = [[1, 0, 0, 2]]
Ck = 0.7
tau_d = "20 ms"
tau_c = "30 ms"

[requirements]
forbidden_links = [[7, 7]]
min_disk_margin = 0.5
min_damping = "5%"
damping_below = "3 Hz"
max_hinf_norm = 9
survive = "sdn"

[packets]
rate = "50 Hz"
sdn_jitter = [[0, "70%"], ["10 ms", 0.3]]
sdn_loss = "5%"
sdn_burst = 4
lan_trace = ["17 ms", nan, 0.1, nan]
on_loss = "zero"
sensor_noise = 0.01
u_max = [3]

[[points]]
name = "heavy"
A = "[0 1; -3 -0.1]"

[[points]]
B = [0, 2]
C = [[1, 0], [0, 3]]
"""
A, B = np.array([[0.0, 1], [-2, -1]]), np.array([[1.0, 0], [0, 3]])
NODES = "[network]\nstate_node = [1, 1]\ninput_node = [1]\n"


@pytest.fixture
def problem(write):
    return load(write("p.toml", DEPLOYED))


def test_units_are_converted(problem):
    assert problem.tau_o == 0.05
    assert problem.network.extra_delay == (("Zürich", 7, 0.012),)
    assert problem.requirements.min_damping == 0.05
    assert problem.requirements.damping_below == pytest.approx(6 * math.pi, rel=1e-15)
    assert problem.packets.period == 0.02
    assert problem.packets.sdn.jitter.tolist() == [[0, 0.7], [0.01, 0.3]]
    assert problem.packets.sdn.loss == 0.05
    assert np.array_equal(problem.packets.lan.trace.delays, [0.017, np.nan, 0.1, np.nan], True)
    assert [point.plant.B[1, 0] for point in problem.points] == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"50 Hz"', '"20 ms"', "rate: '20 ms' has an unknown unit; use Hz, kHz"),
        ('"3 Hz"', '"3 s"', "use rad/s, Hz"),
        ('"12 ms"', '"12 km"', "extra_delay: '12 km' has an unknown unit"),
        ("sdn_loss", "loss", "as lan_loss or sdn_loss"),
        ('name = "heavy"', "K = 1", "point 1: K belongs in [controller], not in [points]"),
        ("B = [0, 2]", "B = [0, 2, 1]", "point 'point 2': B must be 2 x 1"),
        ("B = [0, 2]", 'B = "gone.csv"', "point 2: B: gone.csv: there is no such file"),
        ("u_max = [3]", "points = []", "points belongs at the top level"),
    ],
)
def test_bad_values_name_their_key(old, new, cause, write, refusal):
    assert cause in refusal(load, write("p.toml", DEPLOYED.replace(old, new)))


@pytest.mark.parametrize("suffix", [".json", ".toml", ".mat", ".npz"])
def test_everything_comes_back_bit_for_bit(suffix, problem, tmp_path, write):
    path = tmp_path / f"p{suffix}"
    save(problem, path)
    if suffix in (".mat", ".npz"):
        path = write("q.toml", starter_for_model(path, relative_to=tmp_path))
    document = problem_document(load(path).replace(name="p"))
    assert json.dumps(document) == json.dumps(problem_document(problem))
    assert document["format"] == 2
    assert document["packets"]["lan_trace"] == [0.017, None, 0.1, None]
    assert problem_document(problem_from_document(document)) == document


def test_an_example_may_use_any_key(problem, write, monkeypatch):
    monkeypatch.setitem(EXAMPLES, "p", lambda: problem)
    printed = load(write("q.toml", starter_for_example("p")))
    assert problem_document(printed) == problem_document(problem)


def test_only_a_new_key_makes_format_2():
    problem = Problem(A=-1, B=1, K=1, tau_d=0.1, tau_c=0.1, free_modes=0, survive=[], points=[])
    assert problem_document(problem)["format"] == 1
    assert problem_document(problem.replace(min_damping=0.1))["format"] == 2


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_reads_an_export_whole_and_its_own_text_reads_back(problem, tmp_path, read):
    save(problem.replace(name="Zürich 東京 \U0001f50c"), tmp_path / "p.mat")
    script = "load p.mat; disp(name); disp(output_node{1}); disp(points{1}.name); save p.txt"
    shown = subprocess.run(["octave", "-q", "--eval", script], cwd=tmp_path, capture_output=True)
    assert shown.stdout.decode().splitlines() == ["Zürich 東京 \U0001f50c", "Zürich", "heavy"]
    assert read("p.txt:points{1}.A").tolist() == [[0, 1], [-3, -0.1]]
    assert read("p.txt:output_node", "output_node").tolist() == ["Zürich", "7"]


def test_a_table_of_jitter(write):
    write("j.csv", "chance (%),delay_ms\n70,0\n30,10\n")
    text = DEPLOYED.replace('[[0, "70%"], ["10 ms", 0.3]]', '"j.csv"')
    assert load(write("p.toml", text)).packets.sdn.jitter.tolist() == [[0, 0.7], [0.01, 0.3]]


def test_points_in_files_follow_the_plants_own_references(tmp_path, write):
    for factor, name in enumerate(("plant", "heavy", "light"), 1):
        np.savez(tmp_path / f"{name}.npz", a_mat=factor * A, B=factor * B, C=A)
    plant = 'A = "plant.npz:a_mat"\nB = "plant.npz:B(:,2)"\nBw = "plant.npz:B(:,1)"\n'
    text = (
        f'points = ["heavy.npz", {{name = "low", model = "light.npz", Bw = 1}}]\n[plant]\n{plant}'
    )
    heavy, light = load(write("p.toml", text + NODES)).points
    assert (heavy.name, light.name) == ("heavy.npz", "low")
    assert np.array_equal(light.plant.A, 3 * A)
    assert np.array_equal(np.hstack([heavy.plant.Bw, heavy.plant.B]), 2 * B)
    assert np.array_equal(light.plant.Bw, np.eye(2))


@pytest.mark.parametrize(
    ("plant", "points", "factors"),
    [
        ("m.mat:runs(1).A", "m.mat:runs", [1, 2, 3]),
        ("m.mat:runs(:,:,1).A", "m.mat:runs(2:end)", [2, 3]),
        ("m.mat:runs(1).A", "m.mat:runs(3)", [3]),
        ("m.mat:stack(:,:,1)", "m.mat:stack(:,:,[3 2])", [3, 2]),
        ("m.mat:stack(:,:,1)", "m.mat", [1, 2, 3]),
        ("m.npy[0]", "m.npy", [1, 2, 3]),
        ("m.npy[0]", "m.npy[1:]", [2, 3]),
    ],
)
def test_points_from_an_array(plant, points, factors, tmp_path, write):
    stack = np.array([A, 2 * A, 3 * A])
    runs = np.array([[(page,) for page in stack]], dtype=[("A", object)])
    scipy.io.savemat(tmp_path / "m.mat", {"runs": runs, "stack": np.moveaxis(stack, 0, -1)})
    np.save(tmp_path / "m.npy", stack)
    text = f'points = "{points}"\n[plant]\nA = "{plant}"\nB = [0, 1]\n{NODES}'
    problem = load(write("p.toml", text))
    assert np.array_equal(problem.plant.A, A)
    assert [point.plant.A[0, 1] for point in problem.points] == factors
