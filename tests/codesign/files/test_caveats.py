"""What puts a model's numbers in doubt is named, lasts, and comes with advice that works."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import codesign
import validate
from codesign.files import read_document, starter_for_model
from validate.saved import problems_in

pytestmark = pytest.mark.usefixtures("notes", "mat_in_process")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")

A, B = np.array([[0, 1], [-2, -0.3]]), np.array([[0.0], [1.0]])


def follow_init(model):
    path = model.with_suffix(".toml")
    path.write_text(starter_for_model(model, relative_to=model.parent))
    return codesign.load(path)


@pytest.fixture
def doubtful(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B1=B, B2=B, C1=B.T, D11=1.0, D12=1.0)
    return follow_init(tmp_path / "m.npz").replace(K=B.T)


def assert_doubts(problem):
    assert len([text for text in problem.notes if "placeholders" in text]) == 1
    assert len([text for text in problem.notes if re.search("D11.* infinite", text)]) == 1


@pytest.mark.parametrize("suffix", [".json", ".toml", ".mat", ".npz"])
def test_caveats_outlast_saving(doubtful, tmp_path, suffix):
    path, problem = tmp_path / f"saved{suffix}", doubtful
    for _ in range(2):
        codesign.save(problem, path)
        problem = codesign.load(path) if suffix in (".json", ".toml") else follow_init(path)
        assert_doubts(problem)
    assert set(problem.notes) == set(doubtful.notes)


def test_caveats_outlast_a_design_and_its_export(doubtful, tmp_path, monkeypatch):
    monkeypatch.setattr("validate.report.page.render", lambda _, *forms: [b""] * len(forms))
    validate.write_report(codesign.design(doubtful), tmp_path / "out")
    assert_doubts(codesign.load(tmp_path / "out/design.json"))
    codesign.save(problems_in(tmp_path / "out/result.json")[0], tmp_path / "row.json")
    assert_doubts(codesign.load(tmp_path / "row.json"))


def test_a_note_on_how_a_file_was_read_leaves_the_format_alone(write, tmp_path):
    write("A.csv", "my plant\n0,1\n-2,-0.3\n")
    problem = codesign.load(write("p.toml", '[plant]\nA = "A.csv"\nB = 1\n'))
    assert problem.notes
    codesign.save(problem, tmp_path / "p.json")
    assert read_document(tmp_path / "p.json")["format"] == 1


@pytest.mark.parametrize(
    ("D", "Dz", "words"),
    [([[1, 2]], 2, "D11.* infinite"), ([[0, 2]], None, "as Dz"), ([[0, 2]], 2, "^$")],
)
def test_a_system_with_the_noise_among_its_inputs(D, Dz, words):
    system = scipy.signal.StateSpace(A, np.eye(2), B.T, D)
    problem = codesign.Problem(system, Bw=[[1], [0]], B=B, Cz=system.C, Dz=Dz, tau_d=0.1)
    assert re.search(words, " ".join(problem.notes))


def test_the_advice_for_a_sampled_system_gives_the_continuous_one(refusal):
    sampled = scipy.signal.StateSpace(A, B, B.T, 0).to_discrete(0.1)
    line = refusal(codesign.Problem, sampled).rpartition("rows of ")[2]
    found = eval(line, {"np": np, "scipy": scipy, "sys": sampled, "n": 2, "m": 1})
    np.testing.assert_allclose(found[:2], np.hstack([A, B]), atol=1e-12)


def test_a_note_on_D_is_about_the_rows_and_columns_that_are_taken(write, tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=np.eye(2), C=np.eye(2), D=[[0, 0], [1, 2]])

    def notes(*lines):
        plant = ["[plant]", 'A = "m.npz:A"', 'B = "m.npz:B(:,2)"', 'Cz = "m.npz:C(2,:)"', *lines]
        measured = ["[measurements]", 'C = "m.npz:C[0]"']
        return codesign.load(write("p.toml", "\n".join(plant + measured))).notes

    (note,) = notes()
    assert 'add Dz = "m.npz:D(2,2)"' in note
    assert not notes('Dz = "m.npz:D(2,2)"')
    (note,) = notes('Dz = "m.npz:D(2,2)"', 'Bw = "m.npz:B(:,1)"')
    assert re.search(r"D\(2,1\) is not zero.* infinite", note)


def octave(folder, script):
    start = "A = [0 1; -2 -0.3]; B = [0; 1];"
    done = subprocess.run(
        ["octave", "-q", "--eval", start + script], cwd=folder, capture_output=True
    )
    if b"package control is not installed" in done.stderr:
        pytest.skip("needs Octave's control package")
    assert done.returncode == 0, done.stderr


@needs_octave
def test_the_advice_for_a_sampled_object_gives_the_continuous_one(tmp_path, refusal):
    octave(tmp_path, "pkg load control; G = c2d(ss(A, B), 0.1); save -v6 m.mat G")
    advice = re.search(r"G = d2c.*'G'\)", refusal(follow_init, tmp_path / "m.mat"))[0]
    octave(tmp_path, f"pkg load control; ss(1); load m.mat; {advice}")
    plant = follow_init(tmp_path / "plant.mat").plant
    np.testing.assert_allclose(np.hstack([plant.A, plant.B]), np.hstack([A, B]), atol=1e-10)


@needs_octave
def test_a_workspace_whose_bytes_octave_miscounted(tmp_path, refusal):
    others = "t = ['ab'; 'cd']; m = sparse([true false]); s.c = {1, ['ab'; 'cd']}; z = 2i;"
    octave(tmp_path, others + "save -v6 m.mat t m A s z B")
    plant = follow_init(tmp_path / "m.mat").plant
    assert np.array_equal(np.hstack([plant.A, plant.B]), np.hstack([A, B]))
    (tmp_path / "m.mat").write_bytes((tmp_path / "m.mat").read_bytes()[:-8])
    assert "damaged" in refusal(follow_init, tmp_path / "m.mat")
