"""Real Dask clusters on the loopback address, whose parts are killed or lack the product."""

import logging
import os
import subprocess
import sys
import time

import pytest

import codesign
import validate
from tests.oracles import machines, scalar_problem
from validate.workers import WorkerError, outcomes, roster

distributed = pytest.importorskip("distributed")

NODE = """
import asyncio, sys
from distributed import Scheduler, Worker

class Without:
    def find_spec(self, name, *_):
        if name in sys.argv[2:]:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

async def main():
    sys.meta_path.insert(0, Without())
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    node = Worker(sys.argv[1], nthreads=1, **local) if sys.argv[1] else Scheduler(port=0, **local)
    await node
    print(node.address, flush=True)
    await node.finished()

asyncio.run(main())
"""
PRODUCT = ("codesign", "simulate", "validate")


@pytest.fixture
def node(monkeypatch):
    """Start a scheduler, or a worker for one, that cannot import the modules named."""
    monkeypatch.setattr("validate.workers.cluster._NEXT_WORKER", 0.5)
    monkeypatch.setattr("validate.workers.cluster._CONNECT", 3)
    started = []

    def start(scheduler=None, without=()):
        words = [sys.executable, "-c", NODE, scheduler.address if scheduler else "", *without]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        started.append(process)
        process.address = process.stdout.readline().decode().strip()
        assert process.address.startswith("tcp://127.0.0.1:")
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def run(work, tasks, scheduler):
    return outcomes(work, dict(enumerate(tasks)), jobs=None, scheduler=scheduler.address)


def test_only_the_workers_need_the_product_and_those_without_it_are_named(node):
    scheduler = node(without=PRODUCT)
    bare, old = node(scheduler, PRODUCT), node(scheduler, ["validate.workers.roster"])
    problems = [scalar_problem(h=h, name=f"h = {h}") for h in (0.2, 0.4, 0.6)]
    findings = [
        f"{bare.address} has no usable delay-codesign",
        f"{old.address} has another version",
    ]

    result = validate.batch(problems, scheduler=scheduler.address, rtol=1e-3)
    assert [row.verdict for row in result.rows] == ["inconclusive"] * 3
    assert [result.summary.count(finding) for finding in findings] == [1, 1], result.summary

    node(scheduler)
    with pytest.warns(codesign.InputWarning, match="left unused") as notes:
        result = validate.batch(problems, scheduler=scheduler.address, rtol=1e-3)
    assert all(finding in str(notes[0].message) for finding in findings)
    assert result.verdict == "pass"
    assert result.to_frame().equals(validate.batch(problems, jobs=1, rtol=1e-3).to_frame())
    with pytest.warns(codesign.InputWarning, match="left unused"):
        stressed = validate.stress(machines(), scheduler=scheduler.address)
    assert stressed.to_dict() == validate.stress(machines()).to_dict()


def test_the_loss_of_a_worker_of_the_last_worker_and_of_the_scheduler(
    node, tmp_path, caplog, monkeypatch
):
    def work(task):
        if task == "dies once" and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return os._exit(1) if task == "fatal" else task

    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    scheduler = node()
    node(scheduler), node(scheduler)
    tasks = ["fine", "dies once", "fine"]
    assert dict(run(work, tasks, scheduler)) == dict(enumerate(tasks))

    [(_, fault)] = run(work, ["fatal"], scheduler)
    assert isinstance(fault, WorkerError)
    assert "lost its last worker" in str(fault)

    node(scheduler)
    finished = run(time.sleep, [0, 300, 300], scheduler)
    assert next(finished) == (0, None)
    scheduler.kill()
    assert [(key, type(fault), "was lost" in str(fault)) for key, fault in finished] == [
        (1, WorkerError, True),
        (2, WorkerError, True),
    ]
    assert not caplog.records


def test_a_task_that_kills_workers_takes_no_other_task_with_it():
    def work(task):
        return os._exit(1) if task == "fatal" else task

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **local
    ) as cluster:
        found = dict(run(work, ["fatal", "fine"], cluster.scheduler))
    assert (type(found[0]), found[1]) == (WorkerError, "fine")


def test_other_code_is_refused_and_other_libraries_are_named():
    ours = roster.installed()
    replies = {"a": ours | {"delay-codesign": "9.9"}, "b": ours | {"numpy": "2.0.0"}, "c": ours}
    assert roster.fit_workers(replies) == {"b", "c"}
    with pytest.warns(codesign.InputWarning) as notes:
        roster.warn_of_differences(replies)
    assert "worker a has another version of delay-codesign, 9.9" in str(notes[0].message)
    assert "worker b has numpy 2.0.0 in place of" in str(notes[1].message)
    with pytest.raises(WorkerError, match="another version"):
        roster.answer_if_same(replies["a"], b"")


def test_a_cluster_with_no_worker_grows_for_the_work():
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert dict(run(abs, [-1, -2], cluster.scheduler)) == {0: 1, 1: 2}
