"""Local processes, each of which lives only as long as its pipe from the parent is open.

The system closes that pipe however the parent ends, so no worker is orphaned. Loky starts the
processes, because it does not run the user's script again in each. Its pool is not used: that
outlives a killed parent, and hangs where there is neither pgrep nor psutil.
"""

import operator
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from typing import Any, TypeVar

from validate.workers.parcels import Work, WorkerError, answer, pack, unpack

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_KILLED = -9  # by SIGKILL, which is how a system that is out of memory ends a process
_starting = threading.Lock()


def in_processes(
    work: Work, tasks: Mapping[str, object], jobs: int | None
) -> Generator[tuple[str, Any], None, None]:
    """A task whose process dies is tried once more, alone, in case the others took its memory."""
    from loky import cpu_count

    lost = {}
    with closing(_one_pass(work, tasks, jobs or cpu_count())) as finished:
        for key, outcome in finished:
            if isinstance(outcome, WorkerError):
                lost[key] = tasks[key]
            else:
                yield key, outcome
    yield from _one_pass(work, lost, 1)


def elsewhere(work: Callable[[], T]) -> Callable[[], T]:
    """Begin the work in another process, and give a function that waits for its outcome.

    If that process cannot be started or fails, the function does the work itself.
    """
    try:
        worker = _Worker()
    except (AssertionError, OSError):  # a daemon, such as another worker, may have no children
        return cache(work)
    worker.send(pack((operator.call, work)))

    def outcome() -> T:
        with closing(worker):
            found = worker.receive()
        return work() if isinstance(found, Exception) else found

    return cache(outcome)


def _one_pass(
    work: Work, tasks: Mapping[str, object], jobs: int
) -> Generator[tuple[str, Any], None, None]:
    waiting, idle = deque(tasks), list[_Worker]()
    busy: dict[Any, tuple[_Worker, str]] = {}
    with ExitStack() as workers:
        while waiting or busy:
            while len(idle) < min(jobs - len(busy), len(waiting)):
                idle.append(workers.enter_context(closing(_Worker())))
            while idle and waiting:
                worker, key = idle.pop(), waiting.popleft()
                worker.send(pack((work, tasks[key])))
                busy[worker.answers] = worker, key
            for ready in wait(list(busy)):
                worker, key = busy.pop(ready)
                outcome = worker.receive()
                if not worker.answers.closed:
                    idle.append(worker)
                yield key, outcome


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        parcels, self._parcels = context.Pipe(duplex=False)
        self.answers, answers = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(parcels, answers), env=_ONE_THREAD)
        self._process.daemon = True
        # The worker alone must hold its ends, or its death goes unseen.
        with parcels, answers, _sheltered_start():
            self._process.start()

    def send(self, parcel: bytes) -> None:
        with suppress(OSError):  # it has died, which `receive` reports
            self._parcels.send_bytes(parcel)

    def receive(self) -> Any:
        try:
            return unpack(self.answers.recv_bytes())
        except (EOFError, OSError):
            self.close()
            code = self._process.exitcode
            cause = ", perhaps for lack of memory" * (code == _KILLED)
            return WorkerError(f"A worker process died with exit code {code}{cause}.")

    def close(self) -> None:
        self._process.terminate()
        self._parcels.close()
        self.answers.close()
        self._process.join()


@contextmanager
def _sheltered_start() -> Iterator[None]:
    """What is started inside imports nothing from the current folder, and is deaf to Ctrl-C.

    A random.py of the user's would stand in for Python's own. Loky's helper processes take only
    our own environment, so the setting must stand there for a moment.
    """
    with _starting, ExitStack() as undo:
        if not os.environ.get("PYTHONSAFEPATH"):
            os.environ["PYTHONSAFEPATH"] = "1"
            undo.callback(os.environ.pop, "PYTHONSAFEPATH")
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            from loky.backend import resource_tracker as loky_tracker

            resource_tracker.ensure_running()  # first, since starting these unblocks SIGINT
            loky_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _serve(parcels: Connection, answers: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and stops us
    inbox = SimpleQueue[bytes]()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                inbox.put(parcels.recv_bytes())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            answers.send_bytes(answer(inbox.get()))
