"""BLAS threads, which help only large matrices, and a thread for work that is independent."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from codesign.errors import OutOfTime

_LEAST_SIZE_FOR_THREADS = 800  # tuned: see docs/performance.md
_LEAST_SIZE_FOR_A_SECOND_CORE = 40  # tuned: smaller matrices leave the time to Python itself

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        """Python 3.11's has one lock for all instances, so a second thread would only wait."""

        def __init__(self, compute: Callable[[object], object]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


class _SharedLimit:
    """One thread for libraries whose limit is the whole process's, while any caller wants it."""

    def __init__(self, pools: ThreadpoolController) -> None:
        self._pools, self._guard = pools, threading.Lock()
        self._holders: set[object] = set()
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = object()
        try:
            with self._guard:
                self._holders.add(holder)
                if self._limit is None:
                    self._limit = self._pools.limit(limits=1)
                    self._let_any_thread_change_it()
            yield
        finally:
            with self._guard:
                self._holders.discard(holder)
                if self._limit is not None and not self._holders:
                    limit, self._limit = self._limit, None
                    limit.restore_original_limits()
                    self._let_any_thread_change_it()

    def _let_any_thread_change_it(self) -> None:
        """threadpoolctl obeys only the thread that set a limit, until that one ends a block."""
        with self._pools.limit(limits=None):
            pass


_finding_pools = threading.Lock()  # `cache` alone would give two threads a _SharedLimit each


@cache
def _pools() -> tuple[_SharedLimit, ThreadpoolController]:
    """The libraries with one limit for the process, and those with one for each thread."""
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found

    blas = ThreadpoolController().select(user_api="blas")
    paths: dict[bool, list[str]] = {True: [], False: []}
    for library in blas.info():
        kind = library["internal_api"], library.get("threading_layer")
        paths[kind[0] == "mkl" or kind == ("openblas", "openmp")].append(library["filepath"])
    return _SharedLimit(blas.select(filepath=paths[False])), blas.select(filepath=paths[True])


@contextmanager
def blas_threads_for(size: int) -> Iterator[None]:
    """Hold BLAS to one thread while working on matrices with sides of about `size`, if small."""
    if size >= _LEAST_SIZE_FOR_THREADS:
        yield
        return
    with _finding_pools:
        shared, per_thread = _pools()
    with shared.held(), per_thread.limit(limits=1):
        yield


def worth_a_second_core(size: int) -> bool:
    """Whether there is one, and work on matrices with sides of about `size` would gain from it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return size >= _LEAST_SIZE_FOR_A_SECOND_CORE and (cores or 1) > 1


@contextmanager
def meanwhile(work: Callable[[], T], size: int) -> Iterator[Callable[[], T]]:
    """Do the work on a second core during the block, in which the yielded function waits for it.

    With one core, or matrices of a small `size`, that function does the work itself. BLAS keeps to
    one thread either way, so the results are the same. The work does not outlive the block: it is
    stopped as Ctrl-C stops the main thread, after the LAPACK call that it is in.
    """
    with blas_threads_for(0):
        if not worth_a_second_core(size):
            yield work
            return
        second = _SecondThread(work)
        try:
            second.start()
            yield second.outcome.result
        except OutOfTime:  # the work has the same deadline, and what it holds is still wanted
            second.outcome.exception()
            raise
        finally:
            second.abandon()


class _Abandoned(BaseException):
    """Unwinds work whose result nobody waits for."""


class _SecondThread(threading.Thread):
    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(daemon=True)  # so that a second Ctrl-C need not wait for it
        self.outcome = Future[Any]()
        self._work, self._guard = work, threading.Lock()

    def run(self) -> None:
        with suppress(_Abandoned):
            if not self.outcome.set_running_or_notify_cancel():
                return
            try:
                with blas_threads_for(0):
                    result = self._work()
                with self._guard:
                    self.outcome.set_result(result)
            except BaseException as error:
                with self._guard:
                    self.outcome.set_exception(error)

    def abandon(self) -> None:
        if self.outcome.cancel():
            return
        with self._guard:  # once the work is done, the thread is past catching anything
            if not self.outcome.done():
                ident, error = ctypes.c_ulong(self.ident or 0), ctypes.py_object(_Abandoned)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, error)
        self.join()
