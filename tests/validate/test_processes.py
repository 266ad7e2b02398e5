import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from validate.workers import WorkerError, outcomes

PATIENCE = 120  # seconds, only so that a fault cannot hang the suite

# With neither psutil nor pgrep. The workers inherit its standard output, which therefore ends
# only when they all have.
SLIM_PARENT = """
import os, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
sys.modules["psutil"] = None
os.environ["PATH"] = ""
from validate.workers import outcomes

def work(task):
    if task == "fatal":
        os._exit(1)
    if task == "endless":
        os.write(1, b"working\\n")
        time.sleep(300)

for key, error in outcomes(work, dict(enumerate(sys.argv[1:])), jobs=2, scheduler=None):
    print(error if error and sys.argv[key + 1] == "fine" else "done", flush=True)
"""


def start(*tasks):
    words = [sys.executable, "-c", SLIM_PARENT, *tasks]
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_it_ends_with_neither_pgrep_nor_psutil():
    parent = start("fine", "fatal", "fine")
    try:
        assert parent.communicate(timeout=PATIENCE) == ("done\n" * 3, "")
    finally:
        parent.kill()


@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_worker_outlives_its_parent(name):
    parent = start("endless", "endless")
    try:
        assert [parent.stdout.readline() for _ in range(2)] == ["working\n"] * 2
        parent.send_signal(getattr(signal, name))
        assert parent.communicate(timeout=PATIENCE)[0] == ""
    finally:
        parent.kill()


def test_each_task_gets_its_own_outcome_whatever_the_others_do(tmp_path):
    def work(task):
        if task == "dies once" and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        if task == "fatal":
            os._exit(7)
        if task == "raises":
            raise KeyError(task)
        return threading.Lock() if task == "unsendable" else os.environ["OMP_NUM_THREADS"]

    names = ["fatal", "fine", "dies once", "raises", "unsendable"]
    found = list(outcomes(work, {name: name for name in names}, jobs=2, scheduler=None))
    assert sorted(key for key, _ in found) == sorted(names)
    found = dict(found)
    assert (found["fine"], found["dies once"]) == ("1", "1")
    assert (type(found["raises"]), type(found["unsendable"])) == (KeyError, TypeError)
    assert isinstance(found["fatal"], WorkerError)
    assert "exit code 7" in str(found["fatal"])
    assert "memory" not in str(found["fatal"])


def test_workers_import_nothing_from_the_current_folder(tmp_path):
    for name in ("random", "signal"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the file of a user')")
    words = [sys.executable, "-P", "-c", SLIM_PARENT, "fine", "fine"]
    root = {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | root, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (done.stdout, done.stderr) == ("done\n" * 2, "")
