"""One run of a command: its notes, progress, errors, output and exit code."""

import json
import os
import shlex
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from codesign.model.errors import ComputationError, InputError, InputWarning, NoDesignError
from validate.report.tables import printable

if TYPE_CHECKING:
    from rich.status import Status

    from codesign.model.problem import Problem
    from codesign.model.result import Result

_LOG_SECONDS = 2.0  # between progress lines, when standard error is no terminal


class Exit(IntEnum):
    """The names are those of the verdicts."""

    PASS = 0
    FAIL = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3


class Session:
    """Only the result goes to standard output; everything else goes to standard error."""

    def __init__(self, as_json: bool, out: Path | None) -> None:
        self._as_json, self._out = as_json, out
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
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            if self._spinner is None:
                self._spinner = Console(stderr=True).status("")
                self._spinner.start()
            self._spinner.update(Text(printable(state)))
        elif time.monotonic() - self._last_line > _LOG_SECONDS:
            self._last_line = time.monotonic()
            print(printable(state), file=sys.stderr, flush=True)

    def stop_progress(self) -> None:
        if self._spinner is not None:
            self._spinner.stop()
            self._spinner = None

    def finish(self, result: "Result", code: Exit, problem: "Problem | None" = None) -> NoReturn:
        """Print first: if the report then fails, the answer is not lost."""
        self.stop_progress()
        self.print_notes()
        if self._as_json:
            self._print_json(result.to_dict())
        else:
            from validate.cli.display import display

            display(result)
        if self._out is not None:
            from validate.report.output import write_report

            self.progress("writing the report")
            command = shlex.join(["delay-codesign", *sys.argv[1:]])
            path = write_report(result, self._out, problem=problem, command=command)
            self.stop_progress()
            print(f"Report: {printable(path)}", file=sys.stderr)
        raise typer.Exit(code)

    def fail(self, message: object, code: Exit, **details: Any) -> NoReturn:
        self.stop_progress()
        if code is not Exit.BAD_INPUT:
            self.print_notes()
        print(f"error: {printable(message)}", file=sys.stderr)
        if self._as_json and not self._printed:
            self._print_json({"error": printable(message), **details})
        raise typer.Exit(code)

    def _print_json(self, document: dict[str, Any]) -> None:
        print(json.dumps(document | {"notes": self._notes}, allow_nan=False), flush=True)
        self._printed = True


@contextmanager
def session(as_json: bool = False, out: Path | None = None) -> Iterator[Session]:
    """Turn the library's warnings into notes, and its errors into one line and an exit code."""
    current = Session(as_json, out)
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = current.note  # type: ignore[assignment]
        try:
            if out is not None:
                _check_writable(out)
            yield current
            current.print_notes()
        except InputError as error:
            current.fail(error, Exit.BAD_INPUT)
        except NoDesignError as error:
            nothing: dict[str, Any] = {"verdict": "fail", "front": [], "best": None}
            current.fail(error, Exit.FAIL, least_budget=error.least_budget, **nothing)
        except ComputationError as error:
            current.fail(error, Exit.INCONCLUSIVE)
        except MemoryError:
            current.fail("there is not enough memory for this problem", Exit.INCONCLUSIVE)
        except KeyboardInterrupt:
            current.fail("interrupted before there was a result", Exit.INCONCLUSIVE)
        finally:
            current.stop_progress()


def _check_writable(out: Path) -> None:
    """Before the work, so that a long run does not end with nowhere to put its result."""
    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {out}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: there is no permission to write in {existing}")
