"""Whatever the damage, a file either loads or gives one line that names it."""

import struct
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import codesign
from codesign.files.matrices import mat_process

A = np.array([[0.5, 1.0], [-2.0, -3.25]])


def save_xlsx(path):
    book = openpyxl.Workbook()
    for row in A.tolist():
        book.active.append(row)
    book.save(path)


WRITERS = {
    "A.csv": lambda path: path.write_text(",a,b\n0,0.5,1\n1,-2,-3.25\n"),
    "A.m": lambda path: path.write_text("A = [0.5 1; -2 -3.25];\n"),
    "A.txt": lambda path: path.write_text(
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 0.5 1\n -2 -3.25\n"
    ),
    "A.npy": lambda path: np.save(path, A),
    "A.npz": lambda path: np.savez_compressed(path, A=A),
    "A.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(A)),
    "A.xlsx": save_xlsx,
}


def damaged(data, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        start, length = rng.integers(len(data)), rng.integers(1, 5)
        noise = rng.bytes(length) if rng.random() < 0.5 else bytes(rng.permutation(list(data))[:2])
        rest = data[start + length :] if rng.random() < 0.8 else b""
        yield data[:start] + noise + rest


def messages(path, problem, count):
    """The errors from loading `problem` while `path` is damaged in one way after another."""
    found = []
    for data in damaged(path.read_bytes(), count):
        path.write_bytes(data)
        try:
            codesign.load(problem)
        except codesign.InputError as error:
            found.append(str(error))
    assert all(text.startswith(f"{problem}: ") and text.isprintable() for text in found)
    return found


def problem_for(name, write):
    return write("p.toml", f'[plant]\nA = "{name}"\nB = 1\n')


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_matrix_files(name, tmp_path, write, notes):
    WRITERS[name](tmp_path / name)
    problem = problem_for(name, write)
    assert np.array_equal(codesign.load(problem).plant.A, A)
    found = messages(tmp_path / name, problem, 60)
    assert len(found) > 20
    assert all(f"{problem}: A" in text for text in found)


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
def test_damaged_problem_files(name, tmp_path, notes):
    codesign.save(codesign.example("grid"), tmp_path / name)
    assert len(messages(tmp_path / name, tmp_path / name, 100)) > 50


def test_mat_files_are_read_in_a_child_process(tmp_path, write, refusal):
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    problem, sound = problem_for("A.mat", write), (tmp_path / "A.mat").read_bytes()
    assert np.array_equal(codesign.load(problem).plant.A, A)
    numbers_tag = struct.pack("<II", 9, A.nbytes)
    # SciPy 1.17 dies of a segmentation fault on a type code that is not in its table.
    for data in (sound[:-9], sound.replace(numbers_tag, struct.pack("<II", 0, A.nbytes))):
        write("A.mat", data)
        assert "A.mat: the file is damaged" in refusal(codesign.load, problem)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory limit")
def test_a_struct_that_lies_about_its_size_takes_no_memory(tmp_path, write, refusal):
    scipy.io.savemat(tmp_path / "A.mat", {"s": {"inner": {"A": A}}})
    one_by_one = struct.pack("<IIii", 5, 8, 1, 1)
    before, _, after = (tmp_path / "A.mat").read_bytes().rpartition(one_by_one)
    write("A.mat", before + struct.pack("<IIii", 5, 8, 20_000, 20_000) + after)
    assert "too large to hold in memory" in refusal(codesign.load, problem_for("A.mat", write))


def test_a_reader_that_never_ends_is_stopped(tmp_path, write, refusal, monkeypatch):
    monkeypatch.setattr(mat_process, "_WALL_PER_CPU_SECOND", 1e-4)
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    assert "did not end" in refusal(codesign.load, problem_for("A.mat", write))


def test_the_common_path_imports_no_slow_package(tmp_path, write):
    np.savez(tmp_path / "A.npz", A=A)
    script = (
        "import sys, codesign; codesign.load(sys.argv[1]); "
        "print(*{'scipy', 'pandas', 'h5py', 'openpyxl', 'matio'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, problem_for("A.npz:A", write)]
    assert subprocess.check_output(command, text=True).strip() == ""
