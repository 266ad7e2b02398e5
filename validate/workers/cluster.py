"""A Dask cluster. Dask itself waits for ever, so the cluster is watched while it works."""

import logging
import time
import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from codesign.base import Deadline
from codesign.errors import InputError
from validate.workers import roster
from validate.workers.parcels import Work, WorkerError, pack, unpack

# All chosen, in seconds.
_CONNECT = 10
_REPLY = 30
_FIRST_WORKER = 60
_NEXT_WORKER = 20  # enough for Dask to restart one that died
_BETWEEN_LOOKS = 0.1


def on_cluster(
    work: Work, tasks: Mapping[str, object], address: str
) -> Generator[tuple[str, Any], None, None]:
    """Raises InputError if nothing answers at the address, which may well be mistyped."""
    waiting = {key: pack((work, task)) for key, task in tasks.items()}
    with _connected(address) as client:
        try:
            for key, outcome in _watched(client, waiting):
                del waiting[key]
                yield key, outcome
            return
        except WorkerError as error:
            fault = error
        except (Exception, CancelledError) as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            fault = WorkerError(f"The Dask scheduler at {address} was lost.")
    for key in waiting:
        yield key, fault


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install it with `pip install distributed`"
        ) from None
    dask: Any = distributed  # its own annotations are partial
    with _without_logs():
        try:
            with warnings.catch_warnings(action="ignore"):  # a table of versions: see `roster`
                client = dask.Client(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answered at {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_CONNECT)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask would log, with tracebacks, the faults that we report in a sentence."""
    with ExitStack() as levels:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            levels.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield


def _watched(client: Any, waiting: Mapping[str, bytes]) -> Iterator[tuple[str, Any]]:
    """Run until the caller has emptied `waiting`. A task that the cluster drops gets one retry.

    Dask blames a worker's death on every task that it held, so those are retried one at a time.
    """
    from distributed import KilledWorker

    sent: dict[str, tuple[Any, set[str] | None]] = {}
    dropped, suspects = set[str](), set[str]()
    for fit, all_fit in _surveys(client):
        for key, (future, allowed) in list(sent.items()):
            if allowed and not allowed & fit:
                del sent[key]  # Dask would hold it until those very workers came back
            elif future.status == "finished":
                with suppress(TimeoutError):  # its worker has just died, and Dask does it again
                    yield key, unpack(future.result(timeout=_REPLY))
                    del sent[key]
            elif future.status in ("error", "cancelled"):
                error = future.exception(_REPLY) if future.status == "error" else "it was cancelled"
                del sent[key]
                if key in dropped:
                    cause = "its workers died" if isinstance(error, KilledWorker) else str(error)
                    cause = " ".join(cause.split())
                    yield key, WorkerError(f"The Dask cluster dropped a task twice ({cause}).")
                elif isinstance(error, KilledWorker):
                    suspects.add(key)
                dropped.add(key)
        if not waiting:
            return
        allowed = None if all_fit else fit
        due = [key for key in waiting if key not in suspects] or [next(iter(waiting))]
        for key in [key for key in due if fit and key not in sent]:
            call = roster.sealed(roster.answer_if_same, roster.installed(), waiting[key])
            sent[key] = client.submit(*call, workers=allowed, pure=False), allowed


def _surveys(client: Any) -> Iterator[tuple[set[str], bool]]:
    """Again and again, the workers that are fit for our tasks, and whether that is all of them."""
    replies: dict[str, object] = {}
    deadline, demand = Deadline(_FIRST_WORKER), None
    while True:
        live = client.nthreads(callback_timeout=_REPLY)
        if not live and (demand is None or demand.status != "pending"):
            demand = client.submit(int, pure=False)  # an adaptive cluster grows only for a queue
        if new := [worker for worker in live if worker not in replies]:
            replies |= dict.fromkeys(new)
            with suppress(TimeoutError):
                call = roster.sealed(roster.installed)
                replies |= client.run(
                    *call, workers=new, on_error="return", callback_timeout=_REPLY
                )
        fit = roster.fit_workers({worker: replies[worker] for worker in live})
        roster.warn_of_differences({worker: replies[worker] for worker in new})
        if not live and deadline.passed:
            state = "has lost its last worker" if replies else "has no workers"
            raise WorkerError(f"The Dask scheduler at {client.scheduler.address} {state}.")
        yield fit, len(fit) == len(live)
        if live:
            deadline = Deadline(_NEXT_WORKER)
        time.sleep(_BETWEEN_LOOKS)
