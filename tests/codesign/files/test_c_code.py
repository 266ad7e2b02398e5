"""The exported C compiles without a warning, and is the controller that was verified."""

import ctypes
import heapq
import itertools
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal

import codesign
import simulate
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


class Node:
    """One node's compiled functions, with room for its state."""

    def __init__(self, library, name):
        self._library, self._name, self._state = library, name, np.full(64, np.nan)
        self.call("init")

    def call(self, verb, *arrays):
        function = getattr(self._library, f"law_{self._name}_{verb}")
        function(*(ctypes.c_void_p(array.ctypes.data) for array in (self._state, *arrays)))


def closed_round(library, problem, log, times, x0):
    """x at those times, as the plant steps from event to event under the compiled code."""
    names, tick, wait = ["mast", "base"], problem.packets.period, problem.wait
    nodes, u = [Node(library, name) for name in names], np.zeros(2)
    ends = [[names.index(name) for name in link.split(" to ")] for link in log.names]
    events, order = [], itertools.count()

    def at(time, action, *arguments):
        heapq.heappush(events, (round(time, 12), next(order), action, arguments))

    def sample(now):
        y, share, sent = problem.C @ x, np.zeros(4), np.zeros(4, np.uint8)
        packets = np.flatnonzero(np.isclose(log.sent, now))
        if wait is None:
            for node in nodes:
                node.call("send", y, share, sent)
            assert set(np.flatnonzero(sent)) == set(log.link[packets])
            for k in packets:
                latest = now + (problem.tau_o + 0.07 if log.remote[log.link[k]] else problem.tau_d)
                lost = np.isnan(log.arrived[k])
                at(latest if lost else log.arrived[k], deliver, log.link[k], now, share, lost)
            return
        arrived = np.zeros((2, 2), np.uint8)
        for k in packets:
            source, target = ends[log.link[k]]
            arrived[target, source] = log.arrived[k] <= now + wait
        for node, own in zip(nodes, arrived, strict=True):
            at(now + wait, node.call, "step", y, own, u)

    def deliver(link, sent, share, lost):
        if sent > newest[link] and not (lost and problem.packets.hold):
            newest[link], arrived = sent, np.zeros(4, np.uint8)
            arrived[link] = 1 + lost
            nodes[ends[link][1]].call("step", share, arrived, u)

    for time in tick * np.arange(round(times[-1] / tick)):
        at(time, sample, time)
    for time in times:
        at(time, lambda: path.append(x))
    x, now, path, newest = np.array(x0), 0.0, [], np.full(4, -1.0)
    generator = np.pad(np.hstack([problem.A, problem.B]), ((0, 2), (0, 0)))
    while len(path) < len(times):
        time, _, action, arguments = heapq.heappop(events)
        x, now = scipy.linalg.expm(generator * (time - now))[:3] @ np.append(x, u), time
        action(*arguments)
    return np.array(path)


@needs_cc
@pytest.mark.parametrize("form", [form for form in FORMS if form != "static"])
def test_the_loop_closed_round_the_code_takes_the_simulators_path(form, tmp_path):
    lossy = {"lan_loss": 0.2, "sdn_loss": 0.3, "sdn_jitter": [[0, 0.5], [0.02, 0.2], [0.07, 0.3]]}
    wait = 0.065 if "runs_at" in FORMS[form] else None
    problem, x0 = Problem(**TWO_NODES | FORMS[form], **lossy, wait=wait), [2.0, -1.0, 0.5]
    path = simulate.sample_path(problem, x0=x0, duration=3, step=0.1, seed=1)
    library = ctypes.CDLL(compiled(problem, tmp_path / "law.c", "-shared", "-fPIC"))
    assert np.isnan(path.packets.arrived).sum() > 20
    x = closed_round(library, problem, path.packets, path.t, x0)
    np.testing.assert_allclose(x, path.x, atol=1e-9)
