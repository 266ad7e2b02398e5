"""The exported C compiles without a warning, and is the controller that was verified."""

import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal

import codesign
from codesign import InputError, Problem
from codesign.files import describe_c

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
STRICT = "-std=c99 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wdouble-promotion -Wshadow -Werror"
SERVO = {"A": [[0, 1], [0, -0.5]], "B": [0, 1], "Bw": [0, 1], "C": [1, 0], "tau_d": 0.02}
TWO_NODES = {
    "A": [[0, 1, 0], [-2, -0.4, 1], [0, 0, -3]],
    "B": [[0, 0], [1, 0], [0, 3]],
    "C": np.eye(2, 3),
    "output_node": ["mast", "base"],
    "input_node": ["mast", "base"],
    "Ak": [[0.5, 0.1], [0, -0.2]],
    "Bk": [[0.1, 0.2], [0.3, 0]],
    "Ck": [[1, 0], [0.2, 1]],
    "Hk": [[0.5, 0], [0, 0.3]],
    "K": [[0.2, 0.6], [-0.3, 0.8]],
    "sample_time": 0.05,
    "tau_d": 0.01,
    "tau_o": 0.04,
}
STATIC = dict.fromkeys(("Ak", "Bk", "Ck", "Hk", "sample_time"))
FORMS = {
    "static": STATIC,
    "two rates": STATIC | {"lan_period": 0.05, "sdn_period": 0.15, "on_loss": "zero", "u_max": 0.5},
    "sensor": {},
    **{word: {"runs_at": "actuator", "on_loss": word} for word in ("hold", "zero", "skip")},
    "predict": {"runs_at": "actuator", "on_loss": "predict", "sdn_period": 0.1, "u_max": 0.7},
}


def compiled(problem, path, *flags):
    codesign.save(problem, path)
    built = path.with_suffix(".out")
    done = subprocess.run(["cc", *STRICT.split(), *flags, path, "-o", built], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return built


def run(program, text):
    done = subprocess.run([program], input=text, capture_output=True, text=True, check=True)
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


@needs_cc
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("flags", "close"), [([], 1e-12), (["-DCONTROLLER_SINGLE"], 1e-5)])
def test_the_program_gives_its_test_vectors(form, flags, close, tmp_path):
    problem = Problem(**TWO_NODES | FORMS[form])
    program = compiled(problem, tmp_path / "law.c", "-DCONTROLLER_MAIN", *flags)
    u = run(program, (tmp_path / "law_y.txt").read_text())
    np.testing.assert_allclose(u, np.loadtxt(tmp_path / "law_u.txt"), atol=close)


@needs_cc
@pytest.mark.parametrize("runs_at", ["sensor", "actuator"])
def test_a_pid_filters_as_scipy_does(runs_at, tmp_path):
    top, bottom = [10.4, 40.4, 40], [0.01, 1, 0]
    pid = {"K": control.tf(top, bottom), "discretise": "tustin", "period": 0.02}
    program = compiled(
        Problem(**SERVO, **pid, runs_at=runs_at), tmp_path / "pid.c", "-DCONTROLLER_MAIN"
    )
    y = np.random.default_rng(0).normal(size=100)
    wanted = -scipy.signal.lfilter(*scipy.signal.bilinear(top, bottom, fs=50), y)
    np.testing.assert_allclose(run(program, "\n".join(map(str, y))).ravel(), wanted, rtol=1e-9)


@needs_cc
@pytest.mark.parametrize("stem", ["int", "2 läw", "_"])
def test_names_are_harmless(stem, tmp_path):
    nodes = ["*/ int x; /*\\", "*/ INT X ??/"]
    names = {"name": "a\n#error */", "output_names": ["*/", "é\\"], "input_names": ["/*", "??/"]}
    problem = Problem(**TWO_NODES | names | {"output_node": nodes, "input_node": nodes})
    program = compiled(problem, tmp_path / f"{stem}.c", "-DCONTROLLER_MAIN")
    assert run(program, "1, 0\n")[0] == pytest.approx([-0.2, 0.3])


def test_what_has_no_discrete_form_is_refused_and_nothing_is_lost(tmp_path):
    lead = Problem(**SERVO, K=1, filters=[([2, 1], [1, 1])], period=0.1)
    with pytest.raises(InputError, match='add discretise = "tustin"'):
        codesign.save(lead, tmp_path / "law.c")
    (tmp_path / "law.h").write_text("mine")
    with pytest.raises(InputError, match=r"law\.h is in the way"):
        codesign.save(lead.replace(discretise="tustin"), tmp_path / "law.c")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("law.h", "mine")]
    for _ in range(2):
        codesign.save(lead.replace(discretise="tustin"), tmp_path / "other.c")


def test_the_shift_of_the_poles_in_single_precision_is_said(tmp_path):
    def said(poles):
        K = control.tf([1], np.poly(poles), 0.01)
        return describe_c(Problem(**SERVO, K=K), tmp_path / "law.c")

    assert f"by at most {abs(float(np.float32(0.9)) - 0.9):.1e}" in said([0.9])
    assert "does not move" in said([1, 0.5])
    assert "outside the unit circle" in said([0.999, 0.9991, 0.9992, 0.9993])


@pytest.mark.parametrize("form", ["sensor", "predict"])
def test_the_matrices_of_each_node_are_exported(form, tmp_path):
    problem = Problem(**TWO_NODES | FORMS[form])
    for suffix in ("mat", "npz"):
        codesign.save(problem, tmp_path / f"law.{suffix}")
    arrays = np.load(tmp_path / "law.npz")
    programs = scipy.io.loadmat(tmp_path / "law.mat", simplify_cells=True)["programs"]
    first = np.zeros((2, 2))  # the response one step after a pulse
    for number, program in enumerate(programs, 1):
        B, C, inputs, samples = (
            arrays[f"programs{{{number}}}.{key}"] for key in ("B", "C", "inputs", "samples")
        )
        first[np.ix_(inputs - 1, samples - 1)] += C @ B
        assert np.array_equal(np.ravel(program["B"]), B.ravel())
    np.testing.assert_allclose(first, problem.Ck @ problem.Bk)
