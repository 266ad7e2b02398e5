"""Two commands that change one baseline, and two threads that share BLAS."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import codesign
import validate
from codesign.base import blas_threads_for, meanwhile, threads
from tests.oracles import scalar_problem
from validate.baseline.store import Store

PATIENCE = 120  # seconds, only so that a fault cannot hang the suite


@pytest.fixture
def baseline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        codesign.save(scalar_problem(), f"{name}.toml")
    store = Store("baseline.json")
    store.cases["a.toml"] = {"J": {"value": 1.0, "tolerance": 0.0}}
    store.write()
    return store.path


def cases(baseline):
    return list(json.loads(baseline.read_text())["cases"])


def update_while(baseline, file, other_command):
    """The other command runs once the update has read the baseline, and before it writes."""
    pending = [other_command]
    validate.update_baseline(baseline, [file], progress=lambda _: pending and pending.pop()())


@pytest.mark.parametrize(
    ("other", "kept"),
    [
        (lambda: validate.update_baseline("baseline.json", ["c.toml"]), "abc"),
        (lambda: validate.update_baseline("baseline.json", ["b.toml"]), "ab"),
        (lambda: validate.remove_from_baseline("baseline.json", ["a.toml"]), "b"),
        (lambda: validate.rename_in_baseline("baseline.json", "a.toml", "c.toml"), "bc"),
    ],
    ids=["update", "the same update", "remove", "rename"],
)
def test_what_another_command_did_meanwhile_is_kept(baseline, other, kept):
    update_while(baseline, "b.toml", other)
    assert cases(baseline) == [f"{name}.toml" for name in kept]


def test_a_case_that_was_renamed_meanwhile_does_not_come_back(baseline):
    with pytest.raises(codesign.InputError, match=r"changed the case a\.toml meanwhile"):
        update_while(
            baseline, "a.toml", lambda: validate.rename_in_baseline(baseline, "a.toml", "c.toml")
        )
    assert cases(baseline) == ["c.toml"]


def test_many_writers_lose_no_case_and_leave_no_lock(baseline):
    together = threading.Barrier(8)

    def add(number):
        store = Store(baseline)
        store.cases[f"{number}.toml"] = {}
        together.wait(PATIENCE)
        store.write()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(8)))
    assert len(cases(baseline)) == 9
    assert not list(baseline.parent.glob(".*"))


def test_a_lock_that_was_left_behind_is_named(baseline, monkeypatch):
    monkeypatch.setattr("validate.baseline.store._PATIENCE", 0.01)
    baseline.with_name(".baseline.json.lock").mkdir()
    with pytest.raises(codesign.InputError, match=r"delete .*\.baseline\.json\.lock"):
        validate.remove_from_baseline(baseline, ["a.toml"])
    assert cases(baseline) == ["a.toml"]


def blas_threads():
    return {pool["num_threads"] for pool in ThreadpoolController().select(user_api="blas").info()}


def test_blas_is_put_back_when_the_thread_that_came_first_leaves_first():
    with blas_threads_for(0):  # loads SciPy's own BLAS
        pass
    with ThreadPoolExecutor(1) as user:  # its end frees the limit for other threads to set
        original = user.submit(threadpool_limits, 2, "blas").result()
    try:
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            before = second.submit(blas_threads).result()
            blocks = {first: blas_threads_for(0), second: blas_threads_for(0)}
            for thread, block in blocks.items():
                thread.submit(block.__enter__).result()
            seen = []
            for thread, block in blocks.items():
                thread.submit(block.__exit__, None, None, None).result()
                seen.append(second.submit(blas_threads).result())
        assert seen == [{1}, before] != [{1}, {1}]
    finally:
        with original:
            pass


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_the_second_thread_ends_with_the_block_that_began_it(error, monkeypatch):
    monkeypatch.setattr(threads, "worth_a_second_core", lambda _: True)
    begun, ran_out, workers = threading.Event(), threading.Event(), []

    def endless():
        workers.append(threading.current_thread())
        begun.set()
        for _ in range(100 * PATIENCE):
            ran_out.wait(0.01)
        ran_out.set()

    def interrupted():
        with meanwhile(endless, 1):
            begun.wait(PATIENCE)
            raise error

    with pytest.raises(error):
        interrupted()
    assert not workers[0].is_alive()
    assert not ran_out.is_set()
