import os
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest

import codesign
import validate
from codesign.examples import swing_grid
from tests.oracles import mixed_problem, scalar_problem
from validate.workers import outcomes


def cases(count):
    return [scalar_problem(h=0.2 + 0.2 * index, name=f"case {index}") for index in range(count)]


def test_one_bad_case_is_a_row_and_the_workers_make_no_difference(command, loop_file):
    Path("bad.toml").write_text("[plant")
    files = [
        loop_file(),
        "bad.toml",
        loop_file("no_gain.toml", K=None),
        loop_file("b.toml", budget=9),
    ]
    serial, parallel = (command("batch", *files, "--json", "--jobs", jobs) for jobs in (1, 2))
    assert (serial.code, serial.json) == (1, parallel.json)
    rows = serial.json["rows"]
    assert [(row["verdict"], row["error"]) for row in rows] == [
        ("pass", False),
        ("fail", True),
        ("fail", True),
        ("fail", False),
    ]
    assert "K is missing" in rows[2]["summary"]


def test_a_whole_front_from_its_saved_result(command):
    codesign.save(swing_grid(2), "grid.toml")
    front = command("design", "grid.toml", "--out", "designed", "--json").json["front"]
    answer = command("batch", "designed/result.json", "--json", "--jobs", 1, "--rtol", 1e-3)
    assert (answer.code, answer.json["verdict"]) == (0, "pass")
    assert [row["J"] for row in answer.json["rows"]] == pytest.approx([row["J"] for row in front])


def test_an_interrupted_batch_resumes_and_redoes_what_changed(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    first = validate.batch(cases(2), jobs=1, out=tmp_path, progress=interrupt)
    assert [row.verdict for row in first.rows] == ["pass", "inconclusive"]
    second = validate.batch(cases(2), jobs=1, out=tmp_path)
    assert (second.verdict, second.resumed) == ("pass", 1)
    assert repr(second.rows[0]) == repr(first.rows[0])
    third = validate.batch([cases(2)[1], cases(1)[0].replace(K=-1)], jobs=1, out=tmp_path)
    assert (third.resumed, third.rows[1].verdict) == (1, "fail")
    index = validate.write_report(third, tmp_path).read_text()
    assert all(f'href="{row.report}"' in index for row in third.rows)
    assert all((tmp_path / row.report).is_file() for row in third.rows)


def test_a_process_that_dies_costs_only_its_own_task():
    def work(task):
        return os._exit(1) if task == "fatal" else os.environ["OPENBLAS_NUM_THREADS"]

    found = dict(outcomes(work, {"a": "fine", "b": "fatal", "c": "fine"}, jobs=2, scheduler=None))
    assert (found["a"], found["c"]) == ("1", "1")
    assert isinstance(found["b"], BrokenExecutor)


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_table():
    distributed = pytest.importorskip("distributed")
    problems = [mixed_problem(seed, name=f"seed {seed}") for seed in range(8)]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        stopped = []

        def stop_a_busy_worker(_):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and not stopped:
                stopped.append(busy[0])
                nanny = next(w for w in cluster.workers.values() if w.worker_address == busy[0])
                os.kill(nanny.pid, 9)

        result = validate.batch(
            problems, scheduler=cluster.scheduler_address, progress=stop_a_busy_worker
        )
        assert stopped[0] not in client.scheduler_info()["workers"]
    assert result.verdict == "pass"
    assert result.to_frame().equals(validate.batch(problems, jobs=1).to_frame())
