"""Models as other programs write them, and the advice that is printed about them."""

import re
import shlex
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
from openpyxl.workbook.defined_name import DefinedName

import codesign
from codesign.files import starter_for_model

pytestmark = pytest.mark.usefixtures("mat_in_process", "notes")

A, B = np.array([[0, 1], [-2, -0.3]]), np.array([[0.0], [1]])
MACHINES = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-0.99999, 1, -0.1, 0], [1, -1, 0, -0.1]])
DAE = "E = [2 0; 0 0];\nA = [-1 1; 1 -2];\nB = [1; 0];\n"
OPENMODELICA = """\
function [A, B, C, D, stateVars] = linearized_model()
  % der(x) = A * x + B * u; it's linear
  n = 2; % number of states
  u0 = zeros(0, 1);
  A =\t[0, 1;
\t-2, -0.3];
  B = [0 1]';
  C = eye(n);
  D = zeros(n, 1);
  stateVars = {'mass.s', 'mass.v % of 1'};
end
"""
JSBSIM = """\
p.x0=..
[0;
0];
p.sys = syslin('c',.. // continuous
[0,1;
-2,-0.3],..
[0;
1],..
[1,0],..
[0]);
p.tfm = ss2tf(p.sys);
"""
OPENFAST = """\
Linearized model: Predictions were generated using OpenFAST
   Rotor Speed:                         0.0000 rad/s

Order of continuous states:
   Row/Column Operating Point Rotating Frame? Derivative Order Description
   ---------- --------------- --------------- ---------------- -----------
          1    4.722E+00             F               2         ED 1st tower mode, m
          2    0.000E+00             T               2         ED 1st tower mode, m/s

Linearized state matrices:

A: 2 x 2
    0.000E+00  1.000E+00
   -2.000E+00 -3.000E-01
B: 2 x 1
    0.000-100
    1.000E+00
"""


@pytest.fixture
def start(tmp_path, write, monkeypatch):
    """Gives the starter for a model, which is written first from text or from variables."""
    monkeypatch.chdir(tmp_path)

    def start(model, content=None, **variables):
        if content is not None:
            write(model, content)
        if variables:
            scipy.io.savemat(model.partition(":")[0], variables)
        return starter_for_model(model)

    return start


@pytest.fixture
def follow(write):
    """Loads a starter with some of its offers uncommented."""

    def follow(text, *keys):
        for key in keys:
            text, count = re.subn(rf"(?m)^# ({key} = )", r"\1", text)
            assert count == 1
        return codesign.load(write("p.toml", text))

    return follow


def octave_object(sample_time=0.0):
    def instance(name, **fields):
        record = np.array([[tuple(fields.values())]], dtype=[(key, object) for key in fields])
        return scipy.io.matlab.MatlabObject(record, name)

    return instance("ss", a=A, b=B, c=B.T, d=0.0, lti=instance("lti", tsam=sample_time))


@pytest.mark.parametrize(
    ("name", "content", "shown"),
    [
        ("m.m", OPENMODELICA, "#   x2: mass.v % of 1"),
        ("m.sce", JSBSIM, "p.sys.C and p.sys.D were not used"),
        ("m.sce", JSBSIM.replace("p.", "A320-200."), "m.sce:A320_200.sys.A"),
        ("m.sce", JSBSIM.replace("p.", "737 MAX."), "m.sce:x737_MAX.sys.A"),
        ("m.lin", OPENFAST.replace("\n", "\r\n"), "#   x2: ED 1st tower mode, m/s"),
        ("m.m", "clear all; clc\nF = [0 1\n-2 -.3]\nG = [0; 1];\nsys = ss(F, G, [1 0], 0);", "sys"),
        ("m.py", "import numpy as np\nA = np.array([[0, 1], [-2, -0.3]])\nB = [[0], [1]]", "A"),
    ],
    ids=lambda text: text[:8],
)
def test_models_in_text(name, content, shown, start, follow):
    text = start(name, content)
    plant = follow(text).plant
    assert np.array_equal(np.hstack([plant.A, plant.B]), np.hstack([A, B]))
    assert shown in text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (JSBSIM.replace("'c'", "'d'"), "discrete-time"),
        ("sys = ss([0.9], [1], [1], [0], 0.1);", "discrete-time (Ts = 0.1)"),
        ("sys = ss([0.9], [1], [1], [0]);\nsys.Ts = 0.1;", "no code is run"),
        ("A = [1];\nB = [1];\nif slow\nA = [2];\nend", "no code is run"),
        ("A = [1];\nB = [1];\nif (n >= 2)\nA = [2];\nend", "no code is run"),
        ("A = [1];\nB = [1];\nA = 2 * A;", "no code is run"),
        ("A = [1];\nB = [1];\nB(1) = 2;", "no code is run"),
        ("A = [1];\nB = [1];\nrescale", "no code is run"),
        ("function f\nA = [1];\nB = [1];\nend\nfunction [A] = g\nA = [2];\nend", "no code is run"),
    ],
)
def test_code_that_could_change_the_model_is_refused(content, cause, start, refusal):
    assert cause in refusal(start, "m.m", content)


def test_octaves_objects(start, follow, refusal):
    assert np.array_equal(follow(start("m.mat", sys=octave_object())).plant.A, A)
    assert "discrete-time (Ts = 0.1)" in refusal(start, "m.mat", sys=octave_object(0.1))


def test_a_variable_that_cannot_be_decoded_spoils_no_other(tmp_path, start, follow):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    head = element(6, struct.pack("<II", 4, 0)) + element(5, struct.pack("<ii", 1, 2))
    emoji = element(14, head + element(1, b"note") + element(17, "\U0001f600".encode("utf-16-le")))
    scipy.io.savemat(tmp_path / "m.mat", {"A": A, "B": B})
    text = start("m.mat", (tmp_path / "m.mat").read_bytes() + emoji)
    assert np.array_equal(follow(text).plant.B, B)
    assert "not used: note" in text


def test_the_cost_output_is_written(start, follow):
    text = start("m.m", "A = [-1];\nB = [1];\nB1 = [1];\nC1 = [10; 0];\nD12 = [0; 3];")
    problem = follow(text).replace(K=1, tau_d=0.1, tau_o=0.1)
    assert pytest.approx(29.975, rel=1e-4) == codesign.h2_cost(problem).J


def test_what_makes_J_infinite_is_named_by_init_and_by_load(start, follow):
    text = start("m.mat", A=A, B1=B, B2=B, C1=B.T, D11=1.0, D12=1.0, C2=B.T, D21=1.0)
    assert "D11 is not zero" in text
    notes = " ".join(follow(text, "C", "output_node").notes)
    assert re.search("D11 is not zero.* infinite", notes)
    assert "D21 is not zero" in notes


def test_noise_in_the_columns_of_D_that_were_not_taken_is_named(tmp_path, read, notes):
    np.savez(tmp_path / "m.npz", D=[[0.0, 1], [5, 0]])
    read("m.npz:D(1,2)", "Dz")
    assert not notes()
    read("m.npz:D(:,2)", "Dz")
    assert "J is infinite" in notes()


def test_a_plain_C_is_offered_both_ways(start, follow):
    text = start("m.mat", A=A, B=B, C=[[1.0, 0]], D=2.0)
    assert "C" not in follow(text).fields()
    assert follow(text, "Cz", "Dz").plant.R.tolist() == [[4]]
    assert "the cost leaves out D" in " ".join(follow(text, "Cz").notes)
    assert follow(text, "C", "output_node").open_loop.C.tolist() == [[1, 0]]


def test_E_is_written_and_the_note_gives_its_line(start, follow):
    assert follow(start("dae.m", DAE)).open_loop.plant.A.tolist() == [[-0.25]]
    rest = 'B = "dae.m:B"\nBw = "dae.m:B"\nQ = [1, 0]\n[controller]\nK = [[1, 0]]\ntau_d = 0.1'
    (note,) = follow(f'[plant]\nA = "dae.m:A"\n{rest}').notes
    line = re.search(r'E = ".*"', note)[0]
    problem = follow(f'[plant]\nA = "dae.m:A"\n{line}\n{rest}')
    assert not problem.notes
    assert pytest.approx(0.3502136, rel=1e-6) == codesign.h2_cost(problem).J


def test_a_free_mode_is_written_only_if_the_cost_is_blind_to_it(start, follow):
    inputs = np.eye(4)[:, 2:]
    assert follow(start("m.mat", A=MACHINES, B=inputs, Cz=inputs.T)).fields()["free_modes"] == 1
    text = start("m.mat", As=MACHINES, B=inputs)
    assert "free_modes" not in follow(text).fields()
    assert follow(text, "free_modes", "Q").plant.Q.diagonal().tolist() == [0, 0, 1, 1]
    assert "free_modes" not in start("m.mat", A=A, B=B)


def test_the_robust_lines_work_when_uncommented(start, follow):
    demands = follow(start("m.mat", A=A, B=B), "min_disk_margin", "survive").requirements
    assert (demands.min_disk_margin, demands.survive) == (0.5, ("any_link", "sdn"))


def test_a_stack_of_models_gives_a_plant_and_its_points(start, follow):
    problem = follow(
        start("m.mat", A=np.dstack([A, 2 * A, 3 * A]), B=np.dstack([B, B, -B])), "points"
    )
    assert [(p.plant.A[0, 1], p.plant.B[1, 0]) for p in (problem, *problem.points)] == [
        (1, 1),
        (2, 1),
        (3, -1),
    ]


@pytest.mark.parametrize(
    ("variables", "said", "inputs"),
    [
        ({"a_mat": A, "v": np.linalg.eig(A)[1]}, "has no B", np.eye(2)),
        ({"A_x": A, "A_y": np.eye(3), "B1": 1 - B, "B2": B}, "For B: B2", B),
    ],
)
def test_the_argument_that_is_advised_works(variables, said, inputs, start, follow, refusal):
    message = refusal(start, "my model.mat", **variables)
    assert said in message
    (argument,) = shlex.split(message.rpartition("as in ")[2])
    assert np.array_equal(follow(start(argument)).plant.B, inputs)


def test_placeholders_are_noted_until_they_are_replaced(start, follow):
    text = start("m.mat", A=A, B=B)
    assert "state_node, input_node, lan_price, sdn_price, tau_d, tau_o;" in follow(text).notes[0]
    text = text.replace("lan_price = 50", "lan_price = 7").replace("30  # PLACEHOLDER", "30")
    assert "input_node, tau_d" in follow(text).notes[0]
    assert not follow(text.replace("PLACEHOLDER", "")).notes


@pytest.mark.parametrize(
    ("subscripts", "part"),
    [
        ("(:,1)", np.s_[:, :1]),
        ("[:, 0]", np.s_[:, :1]),
        ("(2:3, [4 1])", np.ix_([1, 2], [3, 0])),
        ("[1:3, [3, 0]]", np.ix_([1, 2], [3, 0])),
        ("(end, 1:2:end-1)", np.s_[2:, 0:3:2]),
        ("[-1, ::2]", np.s_[2:, ::2]),
        ("(:,[1:2, 4])", np.s_[:, [0, 1, 3]]),
        ("[1]", np.s_[1:2]),
    ],
)
def test_subscripts(subscripts, part, tmp_path, read):
    M = np.arange(12.0).reshape(3, 4)
    np.savez(tmp_path / "m.npz", M=M)
    np.savetxt(tmp_path / "m.csv", M)
    for reference in ("m.npz:M", "m.npz", "m.csv", "m.csv:"):
        assert np.array_equal(read(reference + subscripts), M[part])


@pytest.mark.parametrize(
    ("subscripts", "cause"),
    [
        ("(:,0)", "round brackets count from 1"),
        ("[:, 2]", "square brackets count from 0"),
        ("[:, 0:3]", "outside a side of 2"),
        ("(1)", "takes 2 subscripts"),
        ("(:,k)", "cannot read the subscript 'k'"),
        ("(:,2:1)", "picks nothing"),
    ],
)
def test_bad_subscripts(subscripts, cause, tmp_path, read, refusal):
    np.savez(tmp_path / "m.npz", A=A)
    assert cause in refusal(read, f"m.npz:A{subscripts}")


@pytest.mark.parametrize(("setting", "stored"), [('fullCalcOnLoad="1"', 0), ("", 0), ("", -4)])
def test_a_stored_zero_counts_only_if_it_was_calculated(setting, stored, tmp_path, read, refusal):
    book = openpyxl.Workbook()
    book.active.append([1, "=-8/2"])
    book.save(tmp_path / "draft.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "draft.xlsx") as draft,
        zipfile.ZipFile(tmp_path / "w.xlsx", "w") as final,
    ):
        for name in draft.namelist():
            text = re.sub(r"<v ?/>|<v></v>", f"<v>{stored}</v>", draft.read(name).decode())
            final.writestr(name, text.replace('fullCalcOnLoad="1"', setting))
    if setting:
        assert "cell B1 has a formula with no stored result" in refusal(read, "w.xlsx")
    else:
        assert read("w.xlsx").tolist() == [[1, stored]]


def test_names_of_one_cell_and_names_within_a_sheet(tmp_path, read, refusal):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("Case 2"), 2)):
        sheet.append([value, 10 * value])
        sheet.defined_names.add(DefinedName("gain", attr_text=f"'{sheet.title}'!$A$1:$B$1"))
    book["Case 2"].defined_names.add(DefinedName("price", attr_text="'Case 2'!$B$1"))
    book.defined_names.add(DefinedName("delay", attr_text="Sheet!$B$1"))
    book.save(tmp_path / "w.xlsx")
    wanted = {"delay": [10], "price": [20], "'Case 2'!gain": [2, 20], "Sheet!A1": [1]}
    for name, row in wanted.items():
        assert read(f"w.xlsx:{name}").tolist() == [row]
    assert "Sheet!gain, Case 2!gain" in refusal(read, "w.xlsx:gain")


def test_code_pages_and_rows_of_units_are_named(write, read, notes, refusal):
    write("t.csv", "位置,ポンプ\nm,-\n0,1\n\uff0d2,\uff0d0.3\n".encode("cp932"))
    assert np.array_equal(read("t.csv"), A)
    assert "read as Shift-JIS" in notes()
    assert "row 2, which is a row of units" in notes()
    write("t.csv", "0.5,1\n\uff0d2,3\n".encode("gbk"))
    assert "save it as UTF-8" in refusal(read, "t.csv")
    write("t.csv", ",0.5\n,1\n")
    assert "the first column is empty" in refusal(read, "t.csv", "A")


def test_a_slow_mode_that_the_cost_sees_is_not_declared_free(start, follow):
    drifting = np.array([[-1e-6, 1e-4, 0], [1e-7, -0.5, 2e-7], [0, 1e6, -2]])
    assert "free_modes" not in follow(start("m.mat", A=drifting, B=np.eye(3, 1, k=-1))).fields()
