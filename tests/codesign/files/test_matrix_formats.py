import io
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import codesign
from codesign.files import starter_for_model

pytestmark = pytest.mark.usefixtures("mat_in_process")


def save_v73(path, variables):
    import matio

    matio.save_to_mat(str(path), variables, version="v7.3")


def save_sheets(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_octave(path, M):
    rows = "\n".join(" " + " ".join(map(repr, row)) for row in M.tolist())
    size = f"# rows: {len(M)}\n# columns: {M.shape[1]}"
    path.write_text(f"# Created by Octave\n# name: M\n# type: matrix\n{size}\n{rows}\n\n\n")


def as_struct(M):
    return np.array([[(M,)]], dtype=[("M", object)])


sparse = scipy.sparse.csc_array
WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, M: np.save(path, np.asfortranarray(M.astype(">f8"))),
    "a.npz:M": lambda path, M: np.savez_compressed(path, M=M, other=np.ones(3)),
    "sparse.npz": lambda path, M: scipy.sparse.save_npz(path, sparse(M)),
    "v4.mat:M": lambda path, M: scipy.io.savemat(path, {"M": M}, format="4"),
    "v4_sparse.mat:M": lambda path, M: scipy.io.savemat(path, {"M": sparse(M)}, format="4"),
    "v5.mat:M": lambda path, M: scipy.io.savemat(path, {"M": M}),
    "v7.mat:M": lambda path, M: scipy.io.savemat(path, {"M": sparse(M)}, do_compression=True),
    "nested.mat:a.b.M": lambda path, M: scipy.io.savemat(path, {"a": {"b": {"M": M}}}),
    "v73.mat:M": lambda path, M: save_v73(path, {"M": M}),
    "v73_sparse.mat:M": lambda path, M: save_v73(path, {"M": sparse(M)}),
    "v73_struct.mat:s.M": lambda path, M: save_v73(path, {"s": as_struct(M)}),
    "octave.mat:M": save_octave,
    "ascii.mat": np.savetxt,
    "dense.mtx": scipy.io.mmwrite,
    "sparse.mtx": lambda path, M: scipy.io.mmwrite(path, sparse(M)),
    "a.xlsx:M": lambda path, M: save_sheets(path, M=M.tolist(), other=[[1]]),
}


@pytest.mark.parametrize("reference", WRITERS)
def test_random_matrices_read_back_equal(reference, tmp_path, read):
    rng = np.random.default_rng(0)
    for shape in [(1, 1), (1, 4), (4, 1), *rng.integers(2, 7, size=(3, 2))]:
        M = rng.standard_normal(shape) * 10.0 ** rng.integers(-20, 20, shape)
        M[rng.random(shape) < 0.3] = 0
        if "xlsx" in reference:  # spreadsheets keep 15 digits
            M = np.char.mod("%.15g", M).astype(float)
        WRITERS[reference](tmp_path / reference.partition(":")[0], M)
        assert np.array_equal(read(reference), M)


def test_big_endian_doubles_stored_as_bytes(write):
    from codesign import load

    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags, size = struct.pack(">II", 6, 0), struct.pack(">ii", 2, 1)
    body = element(6, flags) + element(5, size) + element(1, b"B") + element(2, b"\1\2")
    write("b.mat", b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, body))
    text = '[plant]\nA = [[0, 1], [0, 0]]\nB = "b.mat:B"\n[network]\n'
    problem = load(write("p.toml", text + "state_node = [1, 1]\ninput_node = [1]"))
    assert (-problem.plant.B).tolist() == [[-1], [-2]]


def test_cells_and_struct_arrays(tmp_path, read, refusal):
    runs = np.array([[(np.eye(2),), (2 * np.eye(2),)]], dtype=[("A", object)])
    cells = np.empty((1, 2), dtype=object)
    cells[0] = [np.eye(2), np.ones((3, 3))]
    names = np.array(["north", "south"], dtype=object)
    variables = {"runs": runs, "cells": cells, "names": names, "cube": np.ones((2, 2, 2))}
    scipy.io.savemat(tmp_path / "m.mat", variables | {"log": np.zeros((9000, 1))})
    assert read("m.mat:runs(2).A")[0, 0] == 2
    assert read("m.mat:cells{2}").shape == (3, 3)
    assert read("m.mat:names", "state_node", 2).tolist() == [["north", "south"]]
    assert "not a matrix of numbers" in refusal(read, "m.mat:names")
    assert "2 x 2 x 2" in refusal(read, "m.mat:cube")
    assert "above the limit" in refusal(read, "m.mat:log")


def save_ss(path, version="v7", classname="ss", **changes):
    import matio
    from matio.utils.matclass import MatlabOpaque

    none = np.zeros((0, 0))
    delay = np.empty((1, 1), dtype=[(key, object) for key in ("Input", "Output", "Internal")])
    delay[0, 0] = tuple(
        changes.pop(key, usual)
        for key, usual in (("delay", np.zeros((1, 1))), ("late", np.zeros((1, 1))), ("inner", none))
    )
    data = {"a": np.array([[0.0, 1], [-2, -3]]), "b": np.array([[0.0], [1]]), "e": none}
    data |= {"Ts": np.zeros((1, 1)), "Delay": delay} | changes
    model = MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata")}, classname)
    matio.save_to_mat(str(path), {"sys": model, "K": np.ones((1, 2))}, version=version)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_ss_object(version, tmp_path, read):
    save_ss(tmp_path / "m.mat", version)
    assert read("m.mat:sys.A").tolist() == [[0, 1], [-2, -3]]
    assert read("m.mat", "B").tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Ts": np.array([[0.1]])}, "discrete-time"),
        ({"Ts": np.array([[-1.0]])}, "discrete-time"),
        ({"e": 2 * np.eye(2)}, 'add E = "m.mat:sys.E"'),
        ({"inner": np.ones((1, 1))}, "internal delays"),
        ({"classname": "tf"}, "assert(isct(sys)); [A, B, C, D] = ssdata(sys)"),
    ],
)
def test_models_of_another_form_are_refused(changes, cause, tmp_path, read, refusal):
    save_ss(tmp_path / "m.mat", **changes)
    assert cause in refusal(read, "m.mat:sys.A", "A")
    assert read("m.mat:K").shape == (1, 2)


def test_a_problem_takes_its_timing_from_ss_objects(tmp_path, write, notes, mat_in_process):
    late = {"delay": np.array([[0.2]]), "late": np.array([[0.05]]), "c": np.eye(1, 2)}
    save_ss(tmp_path / "m.mat", **late)
    law = {
        key: np.array([[value]]) for key, value in zip("abcd", (0.5, 1.0, 0.1, 2.0), strict=True)
    }
    save_ss(tmp_path / "k.mat", Ts=np.array([[0.02]]), **law)
    lines = [
        "[plant]",
        'A = "m.mat:sys.A"',
        'B = "m.mat:sys.B"',
        'input_delay = "m.mat:sys.InputDelay"',
    ]
    lines += ["[measurements]", 'C = "m.mat:sys.C"', 'output_delay = "m.mat:sys.OutputDelay"']
    lines += ["[controller]", "tau_d = 0", 'sample_time = "k.mat:sys.Ts"', 'K = "k.mat:sys.D"']
    lines += [f'{part}k = "k.mat:sys.{part}"' for part in "ABC"]
    problem = codesign.load(write("p.toml", "\n".join(lines)))
    timing = problem.input_delay.item(), problem.output_delay.item(), problem.sample_time
    assert (timing, problem.Ak.item(), problem.notes) == ((0.2, 0.05, 0.02), 0.5, ())
    offered = starter_for_model(tmp_path / "m.mat", relative_to=tmp_path)
    assert '# output_delay = "m.mat:sys.OutputDelay"' in offered


def test_an_ss_objects_timing_can_be_named_and_is_never_dropped(
    tmp_path, read, refusal, notes, mat_in_process
):
    delays = {"delay": np.array([[0.0], [0.2]]), "late": np.array([[0.05]])}
    save_ss(tmp_path / "m.mat", b=np.eye(2), c=np.ones((1, 2)), **delays)
    assert read("m.mat:sys.InputDelay", "").ravel().tolist() == [0, 0.2]
    assert read("m.mat:sys.OutputDelay", "").item() == 0.05
    assert read("m.mat:sys.B(:,1)", "B").tolist() == [[1], [0]]  # the input with no delay
    for part, key in (("B", "B"), ("B[:, 1]", "B"), ("C", "C"), ("A", "Ak"), ("C", "K")):
        assert "delay" in refusal(read, f"m.mat:sys.{part}", key)
    assert not notes()
    read("m.mat:sys.A", "A")
    assert "sys.OutputDelay is not zero, and is left out" in notes()

    save_ss(tmp_path / "d.mat", Ts=np.array([[0.02]]))
    assert read("d.mat:sys.Ts", "").item() == 0.02
    for part, key in (("A", "A"), ("B", "B"), ("B", "Bw"), ("A", "Ak"), ("B", "Bk")):
        assert "discrete-time" in refusal(read, f"d.mat:sys.{part}", key)


def test_signs_of_another_form_beside_a_plain_A_are_noted(tmp_path, read, notes):
    np.savez(tmp_path / "m.npz", A=np.eye(2), E=2 * np.eye(2), Ts=0.1)
    read("m.npz:A", "A")
    assert "discrete-time" in notes()
    assert "E x' = A x + B u" in notes()


OCTAVE = """\
# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: title
# type: string
# elements: 1
# length: 5
plant

# name: I
# type: diagonal matrix
# rows: 2
# columns: 2
1
2

# name: whole
# type: int32 matrix
# ndims: 2
 2 2
  1
  3
  2
  4

# name: S
# type: global sparse matrix
# nnz: 1
# rows: 2
# columns: 2
2 1 -5

# name: nodes
# type: double_range
# base, limit, increment
1 3 1

# name: z
# type: complex scalar
(1,2)
"""


def test_octave_kinds(write, read, refusal):
    write("o.mat", OCTAVE)
    assert read("o.mat:s.I").tolist() == [[1, 0], [0, 2]]
    assert read("o.mat:whole").tolist() == [[1, 2], [3, 4]]
    assert read("o.mat:S").tolist() == [[0, 0], [-5, 0]]
    assert read("o.mat:nodes").tolist() == [[1, 2, 3]]
    assert "not a real matrix" in refusal(read, "o.mat:z")
    assert "did you mean 's.I'" in refusal(read, "o.mat:I")


def test_matrix_market_slips(write, read, refusal):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n"
    write("m.mtx", banner + "2 2 2\n1 1 1,5D+03\n2 1 \u22122")
    assert read("m.mtx").tolist() == [[1500, -2], [-2, 0]]
    for body, cause in {
        "2 2 2\n2 1 5\n1 2 5\n": "one triangle only",
        "2 2 2\n1 1 5\n": "promises 2 entries",
        "2 2 1\n1 1 5x\n": "'5x' is not a number",
        "2 2 1\n3 1 5\n": "out of bounds",
        "9000000 9000000 0\n": "above the limit",
    }.items():
        write("m.mtx", banner + body)
        assert cause in refusal(read, "m.mtx")


def test_sheets_and_ranges(tmp_path, read, refusal):
    rows = [["Plant"], [], [None, "u1", "u2"], ["x1", 0.5, "1,5"], ["x2", 3, 4]]
    save_sheets(tmp_path / "w.xlsx", About=[["Read me"]], Data=rows)
    assert read("w.xlsx").tolist() == [[0.5, 1.5], [3, 4]]
    assert read("w.xlsx:Data!B4:B5").tolist() == [[0.5], [3]]
    book = openpyxl.load_workbook(tmp_path / "w.xlsx")
    book.defined_names["last"] = openpyxl.workbook.defined_name.DefinedName(
        "last", attr_text="Data!$B$5:$C$5"
    )
    book.save(tmp_path / "w.xlsx")
    assert read("w.xlsx:last").tolist() == [[3, 4]]
    save_sheets(tmp_path / "w.xlsx", A=[[1, "=A1"]], B=[[1, 2], [3, "#DIV/0!"]])
    assert "no stored result" in refusal(read, "w.xlsx:A")
    assert "cell B2" in refusal(read, "w.xlsx:B")
    assert "name a variable" in refusal(read, "w.xlsx")


def test_nothing_is_unpickled(tmp_path, read, refusal):
    np.savez(tmp_path / "p.npz", bad=np.array([{}], dtype=object), good=np.eye(2))
    assert "never loaded" in refusal(read, "p.npz:bad")
    assert read("p.npz:good").shape == (2, 2)


@pytest.mark.parametrize(
    ("shape", "cause"), [((10**6, 10**6), "above the limit"), ((5000, 5000), "promises")]
)
def test_a_lying_header_is_refused(shape, cause, tmp_path, write, read, refusal):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    write("big.npy", header.getvalue())
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    assert cause in refusal(read, "big.npy")
    assert cause in refusal(read, "big.npz:A")


def test_too_large_a_file_is_refused(write, read, refusal, monkeypatch):
    monkeypatch.setattr("codesign.files.reading.MAX_FILE_BYTES", 10)
    write("a.csv", "1.5,2.5\n3.5,4.5\n")
    assert "above the limit" in refusal(read, "a.csv")


def test_variable_names(tmp_path, read, refusal, notes):
    np.savez(tmp_path / "m.npz", A=np.eye(2), B1=np.ones((2, 3)), B2=np.ones((2, 1)))
    assert read("m.npz", "B").shape == (2, 1)
    assert "took B2 as B" in notes()
    assert read("m.npz:a").shape == (2, 2)
    assert "A (2 x 2), B1 (2 x 3), B2 (2 x 1)" in refusal(read, "m.npz:C")
    np.savez(tmp_path / "m.npz", A=np.eye(2))
    assert "holds A and no B" in refusal(read, "m.npz", "B")
