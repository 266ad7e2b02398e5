import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from codesign import Problem, load, save
from codesign.files.documents import read_document, write_atomically, write_document
from codesign.files.saving import problem_document
from codesign.files.schema import SECTIONS
from codesign.model import ProblemFields


@pytest.fixture
def design():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((3, 3))
    odd = 'Süd "2"\\\n\x7f\U0001f50c.csv'
    return Problem(
        A=rng.standard_normal((3, 3)) * [1e-310, 1, 1e300],
        B=rng.standard_normal((3, 2)),
        Bw=[[-0.0], [1 / 3], [1e22]],
        Q=root @ root.T,
        state_node=[odd, 7, 7],
        input_node=[7, odd],
        lan_price=0.1 + 0.2,
        sdn_price=38,
        budget=1e5,
        K=rng.standard_normal((2, 3)),
        tau_d=0.1 / 3,
        tau_o=0.1,
        J=np.pi,
        forbidden_links=[[7, odd]],
        required_links=[[odd, 7], [7, 7]],
        min_tau_d=0.001,
        min_tau_c=0.002,
        min_delay_margin=1.5,
        min_decay_rate=0.1,
        max_J=10,
        J_rtol=0.05,
        name=odd,
    )


def test_the_sections_hold_every_field():
    keys = {key for section in SECTIONS.values() for key in section}
    assert keys | {"name", "points", "scenarios"} == set(ProblemFields.__annotations__)


@pytest.mark.parametrize("name", ["d.json", "d.toml", "d.TOML"])
def test_a_design_loads_back_bit_for_bit(name, design, tmp_path):
    save(design, tmp_path / name)
    loaded = load(tmp_path / name).fields()
    for key, value in design.fields().items():
        if isinstance(value, np.ndarray):
            assert (loaded[key].shape, loaded[key].tobytes()) == (value.shape, value.tobytes())
        else:
            assert loaded[key] == value


def test_the_document_is_what_is_saved(design, tmp_path):
    save(design, tmp_path / "d.json")
    assert read_document(tmp_path / "d.json") == problem_document(design)
    assert problem_document(design)["format"] == 1


@pytest.mark.parametrize("name", ["design_format_1.json", "design_format_1.toml"])
def test_a_design_saved_in_format_1_still_loads(name):
    """Never write these files again: they stand for the ones that users keep."""
    problem = load(Path(__file__).parent / "saved" / name)
    assert problem.plant.A.tolist() == [[0, 1], [-2, 0.1]]
    assert problem.network.state_node == ("north", 2)
    assert problem.K.tolist() == [[1 / 3, 1.5]]
    assert problem.network.local.tolist() == [[False, True]]
    assert (problem.tau_d, problem.tau_o, problem.network.budget) == (0.02, 0.05, 2.4e5)
    assert problem.requirements.required_links == (("north", 2),)
    assert (problem.requirements.min_delay_margin, problem.requirements.J_rtol) == (1.5, 0.01)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_exports(suffix, design, tmp_path):
    design = design.replace(
        state_node=["a", "bc", "bc"], input_node=["bc", "a"], forbidden_links=[], required_links=[]
    )
    path = tmp_path / f"d{suffix}"
    save(design, path)
    saved = scipy.io.loadmat(path, squeeze_me=True) if suffix == ".mat" else dict(np.load(path))
    Kd = design.K * [[0, 1, 1], [1, 0, 0]]
    for key, value in {"A": design.plant.A, "Kd": Kd, "Ko": design.K - Kd}.items():
        assert np.array_equal(saved[key], value)
    assert (saved["tau_d"], saved["tau_o"], saved["J"]) == (design.tau_d, design.tau_o, design.J)
    assert saved["state_node"].tolist() == ["a", "bc", "bc"]


def test_an_unknown_suffix_is_refused(design, tmp_path, refusal):
    assert ".json, .toml, .mat, .npz or .c" in refusal(save, design, tmp_path / "d.yaml")
    assert not list(tmp_path.iterdir())


def test_documents_are_strict_json(tmp_path):
    path = tmp_path / "new" / "folder" / "r.json"
    write_document(path, {"J": np.nan, "K": np.array([[0.1 + 0.2, np.inf]]), "rows": [{}, []]})
    assert json.loads(path.read_text(), parse_constant=pytest.fail) == {
        "format": 1,
        "J": None,
        "K": [[0.1 + 0.2, None]],
        "rows": [{}, []],
    }


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 4}', "newer"), ('{"a": ', "not valid JSON"), ("3", "object")]
)
def test_bad_documents(text, cause, write, refusal):
    path = write("r.json", text)
    message = refusal(read_document, path)
    assert message.startswith(f"{path}: ")
    assert cause in message


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, write, refusal, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = write("r.txt", "old")
    assert "where its folder should be" in refusal(write_atomically, path / "inside.txt", "new")
    assert "it is a folder" in refusal(write_atomically, tmp_path, "new")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert f"{path}: it cannot be written (No space" in refusal(write_atomically, path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_writing_keeps_permissions_and_links(tmp_path, write):
    plain, link = write("plain", "old"), tmp_path / "link"
    write_atomically(tmp_path / "new", b"new")
    assert (tmp_path / "new").stat().st_mode == plain.stat().st_mode
    plain.chmod(0o640)
    link.symlink_to(plain)
    write_atomically(link, "new")
    assert (plain.read_text(), stat.S_IMODE(plain.stat().st_mode)) == ("new", 0o640)
