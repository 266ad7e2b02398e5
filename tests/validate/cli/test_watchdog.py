"""Work that no signal and no thread can reach is still heard from, and still ends."""

import errno
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stdout

import pytest
import typer

import codesign
from tests.oracles import scalar_problem
from validate.cli.session import Exit, Session

# A sum over a range holds the interpreter in one call, as LAPACK does.
SCRIPT = """
import multiprocessing, os, signal, sys
import codesign
from validate.cli import app, watchdog

def stuck(*_, **__):
    if "DIE" in os.environ:
        os.kill(os.getpid(), signal.SIGKILL)
    sum(range(10**15))

def starting_late(real=app.app, **options):
    while watchdog.is_watched() and not watchdog.is_out_of_time():
        pass
    real(**options)

def interrupted_start(process, real=multiprocessing.Process.start):
    real(process)
    for pid in (os.getpid(), process.pid):  # as a terminal sends it
        os.kill(pid, signal.SIGINT)

if "CTRL_C" in os.environ:
    multiprocessing.Process.start = interrupted_start
if "LATE" in os.environ:
    app.app = starting_late
codesign.h2_cost = codesign.margins = stuck
watchdog._HEARTBEAT = watchdog._TIME_TO_STOP = 0.2
if __name__ == "__main__":
    multiprocessing.set_start_method(os.environ.get("START"))
    app.main()
"""
posix = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


@pytest.fixture
def start(tmp_path):
    (tmp_path / "stuck.py").write_text(SCRIPT)
    codesign.save(scalar_problem(), tmp_path / "p.toml")
    started = []

    def call(name, *flags, **environment):
        words = [sys.executable, "stuck.py", name, "p.toml", "--json", *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(words, cwd=tmp_path, env=os.environ | environment, **pipes))
        return started[-1]

    yield call
    for process in started:
        process.terminate()


def answer(process):
    """The pipes close only when the worker has ended too."""
    out, err = process.communicate(timeout=120)
    assert process.returncode == 3, err
    return json.loads(out)["error"], err


@pytest.mark.parametrize("name", ["evaluate", "margins"])
def test_the_time_limit_ends_a_call_that_cannot_be_interrupted(start, name):
    error, err = answer(start(name, "--time-limit", "500ms"))
    assert "time limit" in error
    assert "still working" in err


def test_a_time_limit_that_runs_out_while_the_worker_starts_is_inconclusive(start):
    error, err = answer(start("evaluate", "--time-limit", "100ms", LATE="1"))
    assert "time limit" in error
    assert "Traceback" not in err


def test_a_worker_that_is_spawned_as_on_windows_and_macos_answers_and_can_be_ended(start):
    process = start("simulate", "--impulse", START="spawn")
    assert json.loads(process.communicate(timeout=120)[0])["converged"]
    assert process.returncode == 0
    assert "time limit" in answer(start("evaluate", "--time-limit", "1", START="spawn"))[0]


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL], ids=["posix", "windows"])
def test_a_reader_that_has_left_does_not_change_the_exit_code(number, monkeypatch, tmp_path):
    def display(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("validate.report.display", display)
    with (
        (tmp_path / "out").open("w") as stdout,
        redirect_stdout(stdout),
        pytest.raises(typer.Exit) as ended,
    ):
        Session(as_json=False).finish(codesign.h2_cost(scalar_problem()), Exit.PASS)
    assert ended.value.exit_code == 0


@posix
def test_ctrl_c_ends_it_too(start):
    process = start("evaluate")
    assert any("stability and J" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert "interrupted" in answer(process)[0]


@posix
def test_a_worker_that_the_system_kills_is_inconclusive(start):
    assert "memory" in answer(start("evaluate", DIE="1"))[0]


@posix
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_ctrl_c_as_the_worker_starts_is_not_lost(start, method):
    error, err = answer(start("evaluate", CTRL_C="1", START=method))
    assert "interrupted" in error
    assert "Traceback" not in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a full device")  # noqa: PTH110
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("evaluate p.toml >/dev/full", "standard output cannot be written (No space"),
        ("evaluate p.toml --json >&-", "standard output cannot be written (it is closed)"),
        ("--help >/dev/full", "standard output cannot be written"),
        ("evaluate missing.toml --json >&-", "no such file"),
        ("evaluate missing.toml 2>/dev/full", ""),
        ("evaluate missing.toml 2>&-", ""),
    ],
)
def test_a_stream_that_cannot_be_written_is_no_failed_design(line, said, tmp_path):
    codesign.save(scalar_problem(), tmp_path / "p.toml")
    words = ["sh", "-c", f'"$0" -c "from validate.cli.app import main; main()" {line}']
    done = subprocess.run([*words, sys.executable], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", bool(said))
    assert said in done.stderr
