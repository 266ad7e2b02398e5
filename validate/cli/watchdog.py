"""Run a command in a process of its own, so that long work can be heard and can be stopped.

One LAPACK call can hold the interpreter for minutes, and no thread or signal handler runs in that
time. So the first process does no work. It prints a heartbeat, passes Ctrl-C on, and ends the
worker if that overstays its time limit.
"""

import _thread
import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

# In seconds, and chosen.
_HEARTBEAT = 5.0
_TIME_TO_STOP = 2.0  # between asking the worker to stop and ending it
_ECHO = 0.5  # within which a second SIGINT is the same one, as `timeout` sends it

_watcher: Any = None  # in the worker, its end of the pipe
_asked, _out_of_time, _interruptible = threading.Event(), threading.Event(), threading.Event()


class News(Enum):
    WORKING = auto()
    PRINTED = auto()  # a line of progress, which serves as a heartbeat
    HOLDING = auto()  # there is now a result to lose, so the worker is only ever asked to stop
    UNLIMITED = auto()  # the time limit is over, and what there is to lose is held
    HEARD = auto()  # the request to stop has reached the work
    DONE = auto()  # only the printing is left


class Stopped(Exception):
    """The worker ended without a word, for the reason given."""


def is_watched() -> bool:
    return _watcher is not None


def is_out_of_time() -> bool:
    """Whether a KeyboardInterrupt came from the time limit."""
    return _out_of_time.is_set()


def why_stopped(out_of_time: bool) -> str:
    if out_of_time:
        return "the time limit ran out before there was a result; allow more with --time-limit"
    return "interrupted before there was a result"


def tell(news: News, state: str = "") -> None:
    """Send news, and perhaps the state of the work, to the watchdog if there is one."""
    if _watcher is not None:
        with suppress(OSError):
            _watcher.send((news, state))


@contextmanager
def interruptible() -> Iterator[None]:
    """A request to stop waits for this block, since elsewhere nothing would answer it."""
    _interruptible.set()
    try:
        _interrupt()
        yield
    finally:
        _interruptible.clear()


@contextmanager
def importing() -> Iterator[None]:
    """Spare the worker's garbage collector what this block loads: an eighth of a short command."""
    if not is_watched():  # the process is somebody else's
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _interrupt(*_: object) -> None:
    """A terminal sends Ctrl-C to both processes, and it must count only once."""
    if _asked.is_set() and _interruptible.is_set():
        _asked.clear()
        tell(News.HEARD)
        raise KeyboardInterrupt


def watch(work: Callable[[], None], seconds: float | None) -> int:
    """Do the work, and return its exit code. Raises Stopped if it had to be ended."""
    ours, theirs = multiprocessing.Pipe()
    worker = multiprocessing.Process(target=_work, args=(work, theirs))
    ctrl_c = threading.Event()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    signal.signal(signal.SIGINT, lambda *_: ctrl_c.set())
    _start(worker)
    theirs.close()
    try:
        _follow(worker, ours, math.inf if seconds is None else seconds, ctrl_c)
        worker.join()
    finally:
        worker.kill()
        worker.join()
    if worker.exitcode is None or worker.exitcode < 0:
        raise Stopped(
            f"the system ended the work (signal {-(worker.exitcode or 0)}), "
            "perhaps for lack of memory"
        )
    return worker.exitcode


def _start(worker: BaseProcess) -> None:
    """Ctrl-C is held back meanwhile, and the worker inherits that until it can answer."""
    os.environ["PYTHONSAFEPATH"] = "1"  # a spawned worker must not import a user's signal.py
    if sys.platform != "win32" and multiprocessing.get_start_method() != "fork":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # first, since starting it lets Ctrl-C through again
    _hold_ctrl_c(True)
    try:
        worker.start()
    finally:
        _hold_ctrl_c(False)


def _hold_ctrl_c(held: bool) -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, [signal.SIGINT])


def _follow(worker: BaseProcess, pipe: Any, limit: float, ctrl_c: threading.Event) -> None:
    began = last_line = time.monotonic()
    state, told, unheard = "", set[News](), 0
    asked, late = -math.inf, False
    while worker.is_alive():
        try:
            news, text = pipe.recv() if wait([pipe], 0.1) else (News.WORKING, "")
        except (EOFError, OSError):
            return
        now, state = time.monotonic(), text or state
        told.add(news)
        if news is News.HEARD:  # its answer may be on the way, and must not be given twice
            asked, unheard = now, 0
        overdue = now - began > limit and not (late or told & {News.UNLIMITED, News.DONE})
        if overdue or (ctrl_c.is_set() and now - asked > _ECHO):
            asked, late, unheard = now, late or overdue, unheard + 1
            with suppress(OSError):
                pipe.send(overdue)
        if now - asked <= _ECHO:
            ctrl_c.clear()
        holding = told & {News.HOLDING, News.UNLIMITED, News.DONE}
        if _TIME_TO_STOP < now - asked < math.inf and (unheard > 1 or not holding):
            raise Stopped(why_stopped(late))
        if news is News.PRINTED or News.DONE in told:
            last_line = now
        elif now - last_line > _HEARTBEAT:
            last_line = now
            _beat(now - began, "stopping; Ctrl-C now gives up the result" if unheard else state)


def _beat(seconds: float, state: str) -> None:
    line = f"still working after {seconds:.0f} s" + (f": {state}" if state else "")
    with suppress(OSError):
        print("\r\x1b[K" * sys.stderr.isatty() + line, file=sys.stderr, flush=True)


def _work(work: Callable[[], None], pipe: Connection) -> None:
    global _watcher
    _watcher = pipe

    def listen() -> None:
        parent: Any = multiprocessing.parent_process()
        with suppress(EOFError, OSError):
            while parent.sentinel not in wait([pipe, parent.sentinel]):
                if pipe.recv():
                    _out_of_time.set()
                _asked.set()
                _thread.interrupt_main()
        os._exit(1)  # nobody is left to hear the result

    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _hold_ctrl_c(False)
    threading.Thread(target=listen, daemon=True).start()
    work()
