"""The places that a command writes to: checked before the work, and never left stale."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from codesign.errors import InputError
from validate import report
from validate.verdict import Verdict

_SNIFFED_BYTES = 1024  # chosen: the root element comes right after the XML declaration


def check_out(out: Path, *, design: bool) -> None:
    _check_writable("--out", out)
    report.check_folder(out, design=design)


def check_junit(junit: Path, out: Path | None, named: Collection[Path]) -> None:
    """`named` are the files on the command line.

    Those that a problem refers to are not known yet, but none of them can be XML.
    """
    if junit.is_dir():
        raise InputError(f"--junit {junit}: it is a folder; name a file")
    _check_writable("--junit", junit.parent)
    require_not_input(junit, named, "--junit ")
    in_out = out is not None and report.is_among(junit.parent, [out])
    replaces = junit.is_file() and junit.stat().st_size and not _is_junit(junit)
    if junit.suffix.lower() != ".xml" and (in_out or replaces):
        holder = "--out writes in that folder" if in_out else "the file holds something else"
        if replaces or junit.suffix.lower() in (".json", ".html", ".csv", ".md", ".tex"):
            raise InputError(f"--junit {junit}: {holder}; choose a name that ends in .xml")


def require_not_input(target: Path, inputs: Collection[Path], flag: str = "") -> None:
    if report.is_among(target, inputs):
        raise InputError(f"{flag}{target}: this is an input of the command; choose another name")


def void_junit(junit: Path, message: str) -> None:
    """After a command that gave no verdict, a JUnit file must not show an earlier one."""
    with suppress(InputError, OSError):
        if _is_junit(junit):
            from codesign.files import write_atomically

            case = report.JunitCase("delay-codesign", "command", Verdict.INCONCLUSIVE, message)
            write_atomically(junit, report.junit_xml("delay-codesign", [case]))


def _is_junit(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_SNIFFED_BYTES)
            return start.lstrip().startswith(b"<") and b"<testsuite" in start
    return False


def _check_writable(flag: str, out: Path) -> None:
    """Before the work, so that a long run does not end with nowhere to put its result."""
    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{flag} {out}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{flag} {out}: there is no permission to write in {existing}")
