"""One run of a command: its notes, progress, errors, output and exit code."""

import errno
import json
import math
import os
import shlex
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from codesign.errors import ComputationError, InputError, InputWarning, NoDesignError
from validate import report
from validate.cli import targets, watchdog
from validate.cli.watchdog import News
from validate.report import printable

if TYPE_CHECKING:
    from rich.status import Status

    from codesign.base import Result
    from codesign.model import Problem

_LOG_SECONDS = 2.0  # between progress lines, when standard error is no terminal
_READER_LEFT = (errno.EPIPE, errno.EINVAL)  # Windows gives the second
_UNWRITABLE = (errno.EBADF, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class Exit(IntEnum):
    """The names are those of the verdicts."""

    PASS = 0
    FAIL = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3


class Session:
    """Only the result goes to standard output; everything else goes to standard error."""

    def __init__(self, as_json: bool, out: Path | None = None, junit: Path | None = None) -> None:
        self._as_json, self._out, self._junit = as_json, out, junit
        self.inputs: list[Path] = []  # the files read so far
        self.every_row = False
        self.problem: Problem | None = None  # the one to design for
        self._notes: list[str] = []
        self._notes_printed = 0
        self._spinner: Status | None = None
        self._last_line = time.monotonic()
        self._printed = False

    def note(self, message: object, *_: object) -> None:
        if (text := printable(message)) not in self._notes:
            self._notes.append(text)

    def print_notes(self) -> None:
        """Held back until the input is known to be good, so that bad input gets one line."""
        for text in self._notes[self._notes_printed :]:
            print(f"note: {text}", file=sys.stderr)
        self._notes_printed = len(self._notes)

    def progress(self, state: object) -> None:
        self.print_notes()
        watchdog.tell(News.WORKING, printable(state))
        if getattr(state, "best_J", math.inf) < math.inf:
            watchdog.tell(News.HOLDING)
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            if self._spinner is None:
                self._spinner = Console(stderr=True).status("")
                self._spinner.start()
            self._spinner.update(Text(printable(state)))
            watchdog.tell(News.PRINTED)
        elif time.monotonic() - self._last_line > _LOG_SECONDS:
            self._last_line = time.monotonic()
            print(printable(state), file=sys.stderr, flush=True)
            watchdog.tell(News.PRINTED)

    def stop_progress(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None

    def finish(self, result: "Result", code: Exit, problem: "Problem | None" = None) -> NoReturn:
        """Save before printing, and print whatever becomes of saving: no answer is lost."""
        watchdog.tell(News.UNLIMITED)
        if watchdog.is_out_of_time():
            self.note("the work was interrupted because it ran past --time-limit")
        try:
            lines, whole = self._save(result, problem)
        finally:
            watchdog.tell(News.DONE)
            self.stop_progress()
            self.print_notes()
            with reader_may_leave(), watchdog.importing():
                self._print(result, problem)
        for line in lines:
            print(printable(line), file=sys.stderr)
        raise typer.Exit(code if whole or code is Exit.FAIL else Exit.INCONCLUSIVE)

    def fall_short(self, error: NoDesignError) -> NoReturn:
        """That there is no design is a verdict, and replaces an earlier one under --out."""
        from validate.shortfall import Shortfall

        result = Shortfall.of(error, self.problem)
        if error.stopped or self.problem is None:
            self.fail(error, Exit[result.verdict.name], **result.to_dict())
        self.stop_progress()
        self.print_notes()
        print(f"error: {printable(error)}", file=sys.stderr)
        try:
            self.finish(result, Exit.FAIL)
        except InputError as unwritten:
            self.fail(unwritten, Exit.FAIL)

    def _save(self, result: "Result", problem: "Problem | None") -> tuple[list[str], bool]:
        """The lines to print, and whether all that was asked for was written."""
        if self._out is None:
            return [], True
        command = shlex.join(["delay-codesign", *sys.argv[1:]])
        given = (result, self._out, problem, command)
        known: dict[str, Any] = {"notes": tuple(self._notes), "inputs": tuple(self.inputs)}
        try:
            self.progress("writing the report")
            with watchdog.importing():
                from validate.report import write_folder
            lines = write_folder(*given, **known)
        except KeyboardInterrupt:
            lines = report.write_folder(*given, **known, json_only=True)
            return [*lines, f"Interrupted: {self._out} holds the new JSON, but no report."], False
        return [*lines, f"Report: {self._out / 'report.html'}"], True

    def _print(self, result: "Result", problem: "Problem | None") -> None:
        if self._as_json:
            from validate.saved import result_keys

            self._print_json(result_keys(result))
        else:
            report.display(result, problem, every_row=self.every_row)

    def fail(self, message: object, code: Exit, **details: Any) -> NoReturn:
        watchdog.tell(News.DONE)
        self.stop_progress()
        if self._junit is not None:
            targets.void_junit(self._junit, printable(message))
        if code is not Exit.BAD_INPUT:
            self.print_notes()
        print(f"error: {printable(message)}", file=sys.stderr)
        if self._as_json and not self._printed:
            with suppress(InputError), reader_may_leave():  # one error is enough
                self._print_json(details | {"error": printable(message)})
        raise typer.Exit(code)

    def _print_json(self, document: dict[str, Any]) -> None:
        print(json.dumps(document | {"notes": self._notes}, allow_nan=False), flush=True)
        self._printed = True


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """As `head` does. That is no failure, and must not change the exit code.

    Raises InputError if standard output is closed or full, as for any file that cannot be written.
    """
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (*_READER_LEFT, *_UNWRITABLE):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in _UNWRITABLE:
            reason = "it is closed" if error.errno == errno.EBADF else error.strerror
            raise InputError(f"standard output cannot be written ({reason})") from None


@contextmanager
def session(
    as_json: bool = False,
    out: Path | None = None,
    junit: Path | None = None,
    *,
    named: Sequence[Path] = (),
    design: bool = False,
) -> Iterator[Session]:
    """Turn the library's warnings into notes, and its errors into one line and an exit code.

    `named` are the files that `junit` must not replace. `design` says that `out` gets a design.
    """
    current = Session(as_json, out, junit)
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries: no note for a user
        warnings.showwarning = current.note  # type: ignore[assignment]
        try:
            stack.enter_context(watchdog.interruptible())
            with watchdog.importing():
                from codesign.files import noting_reads

            if junit is not None:
                targets.check_junit(junit, out, named)
                targets.void_junit(junit, "The command did not finish.")
            if out is not None:
                targets.check_out(out, design=design)
            stack.enter_context(noting_reads(current.inputs))
            yield current
            current.print_notes()
        except InputError as error:
            current.fail(error, Exit.BAD_INPUT)
        except NoDesignError as error:
            current.fall_short(error)
        except ComputationError as error:
            current.fail(error, Exit.INCONCLUSIVE)
        except MemoryError:
            current.fail("there is not enough memory for this problem", Exit.INCONCLUSIVE)
        except KeyboardInterrupt:
            current.fail(watchdog.why_stopped(watchdog.is_out_of_time()), Exit.INCONCLUSIVE)
        finally:
            current.stop_progress()
