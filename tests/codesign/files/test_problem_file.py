import json

import numpy as np
import pytest

from codesign import load
from codesign.files.saving import problem_document

CLEAN = """\
[plant]
A = [[0, 1], [-2, 0.1]]
B = [0, 1]
Q = [10, 1]

[network]
state_node = [1, 2]
input_node = [2]
lan_price = 53
sdn_price = 38
budget = 2.4e5

[controller]
K = [[1.5, 2]]
tau_d = 0.009
tau_o = 0.05

[requirements]
forbidden_links = [[1, 2]]
J_rtol = 0.02
"""


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_every_section_is_read(write):
    problem = load(write("tank.toml", CLEAN))
    assert problem.name == "tank"
    assert problem.plant.Q.tolist() == [[10, 0], [0, 1]]
    assert problem.network.budget == 2.4e5
    assert (problem.K * problem.network.local).tolist() == [[0, 2]]
    assert problem.requirements.forbidden_links == ((1, 2),)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("# Höhe\n" + CLEAN).encode("cp1252"),
        CLEAN.upper(),
        CLEAN.lower(),
        CLEAN.replace(" = ", "\u00a0= "),
        'format = "1"\n' + CLEAN,
        changed("lan_price", "lan-price"),
        changed("53", '" 53 "'),
        changed("0.009", '"9 ms"'),
        changed("0.009", '"9000µs"'),
        changed("0.05", '"0,05 s"'),
        changed("0.02", '"2%"'),
        changed("2.4e5", '"240 000"'),
        changed("-2, 0.1", '"\u22122", "0.1"'),
        changed("[[0, 1], [-2, 0.1]]", '"[0 1; -2 0.1]"'),
        changed("B = [0, 1]", 'B = "[0; 1]"'),
        changed("state_node = [1, 2]", 'state_node = ["1", 2.0]'),
        changed("state_node = [1, 2]", 'state_node = "1, 2"'),
    ],
    ids=lambda _: "",
)
def test_other_spellings_give_the_same_problem(content, write):
    expected = problem_document(load(write("p.toml", CLEAN)))
    assert problem_document(load(write("p.toml", content))) == expected


@pytest.mark.parametrize(
    "written",
    [
        '"data/tank.npz:K"',
        r"'data\tank.npz:K'",
        r'"data\\tank.npz:K"',
        r'"data\tank.npz:K"',
        r'".\Data\Tank.NPZ:K"',
        '"data/tank.npz"',
    ],
)
def test_paths_are_relative_to_the_file_and_may_come_from_windows(written, tmp_path, write, notes):
    np.savez(write("case/data/tank.npz", ""), K=[[3, 4]], delay=0.01)
    text = changed("[[1.5, 2]]", written).replace("0.009", '"data/tank.npz:delay"')
    problem = load(write("case/p.toml", text))
    assert problem.K.tolist() == [[3, 4]]
    assert problem.tau_d == 0.01


def test_a_file_name_from_macos_is_found(write, notes):
    write("Zu\u0308rich.csv", "3.5,4\n")
    assert load(write("p.toml", changed("[[1.5, 2]]", '"Z\u00fcrich.csv"'))).K.tolist() == [
        [3.5, 4]
    ]


def test_the_inputs_listed_settle_the_reading_of_B(write, notes):
    write("B.csv", "0,5\n1,5\n")
    path = write("p.toml", changed("B = [0, 1]", 'B = "B.csv"'))
    assert load(path).plant.B.tolist() == [[0.5], [1.5]]
    assert f"{path}: B: B.csv: read as one column" in notes()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "lan_price",
            "lan_prize",
            "unknown key 'lan_prize' in [network]; did you mean 'lan_price'",
        ),
        ("[controller]", "[controler]", "did you mean 'controller'"),
        ("Q = [10, 1]", "D11 = 1", "makes J infinite"),
        ("Q = [10, 1]", "C = 1", "C belongs in [measurements], not in [plant]; for a cost"),
        ("[controller]\n", "", "K belongs in [controller], not in [network]"),
        ("Q = [10, 1]", "Q = 1\nq = 2", "Q is given twice"),
        ("Q = [10, 1]", "Q = 1\nQ = 2", "given twice"),
        ("B = [0, 1]\n", "", "B is missing"),
        ("B = [0, 1]", "B = [0, 1, 2]", "B must have 2 rows"),
        ("B = [0, 1]", "B = [true, 1]", "B: True is not a number"),
        ("B = [0, 1]", "B = [0, nan]", "B has NaN"),
        ("B = [0, 1]", "B = {}", "B: {} is not a number"),
        ("B = [0, 1]", 'B = ""', "B: expected numbers or a file name"),
        ("B = [0, 1]", 'B = "p.tom"', "did you mean 'p.toml'"),
        ("B = [0, 1]", 'B = "gone.npz:B"', "B: gone.npz: there is no such file"),
        ("B = [0, 1]", r'B = "Z:\Users\B.csv"', "B: Z:/Users/B.csv: there is no such"),
        ("B = [0, 1]", "B = [0; 1]", "put a MATLAB matrix in quotes"),
        ("[-2, 0.1]", "[-2]", "A: row 2 has 1 entries"),
        ("53", "9" * 400, "lan_price: a number is too large"),
        ("53", '"1,234"', "lan_price: '1,234' is ambiguous"),
        ("53", '"53 ms"', "lan_price: '53 ms' has an unknown unit"),
        ("0.009", '"9 m"', "tau_d: '9 m' has an unknown unit"),
        ("0.009", "9 ms", "in 'tau_d = 9 ms'; put text, file names and units in quotes"),
        ("0.009", "0,009", "decimal point"),
        ("0.009", "1", "tau_d (1) must not exceed tau_o"),
        ("0.009", "2024-01-01", "tau_d must be a number"),
        ("[[1, 2]]", "[[1, 7]]", "forbidden_links"),
        ("[plant]", "format = 4\n[future]\n[plant]", "format 4 is newer"),
        ("[plant]", "format = 0\n[plant]", "format must be"),
        ("B = [0, 1]", "B = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_the_file_and_the_field(old, new, cause, write, refusal):
    path = write("p.toml", changed(old, new))
    message = refusal(load, path)
    assert message.startswith(f"{path}: ")
    assert cause in message


@pytest.mark.parametrize("kind", ["result", "baseline"])
def test_other_saved_files_are_named_for_what_they_are(kind, write, refusal):
    path = write("r.json", json.dumps({"format": 1, "kind": kind, "rows": []}))
    assert f"a saved {kind}, not a problem" in refusal(load, path)


def test_what_is_no_problem_file(tmp_path, write, refusal):
    assert "no such file" in refusal(load, tmp_path / "gone.toml")
    assert "folder" in refusal(load, tmp_path)
    assert "empty" in refusal(load, write("e.toml", ""))
    assert "JSON object" in refusal(load, write("l.json", "[1]"))
    assert "given twice" in refusal(load, write("t.json", '{"plant": {"A": 1, "A": 2}}'))
    model = write("m.mat", b"\0\0\0\0\1")
    assert f"delay-codesign init {model}" in refusal(load, model)
