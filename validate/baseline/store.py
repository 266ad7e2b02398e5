"""The baseline file. Cases are named by paths relative to it, so that a checkout can move."""

import copy
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from codesign.base import Deadline, to_json
from codesign.errors import InputError
from codesign.files import PathLike, read_document, write_document

# Chosen, in seconds. The lock is held only while the file is read and written again.
_PATIENCE, _BETWEEN_TRIES = 20.0, 0.02


class Store:
    """The cases of a baseline, of which a missing file has none."""

    def __init__(self, baseline: PathLike) -> None:
        self.path = _path("baseline", baseline)
        self._as_read = _read(self.path)
        self.cases: dict[str, Any] = copy.deepcopy(self._as_read)
        self._folder = self.path.parent.resolve()

    def write(self) -> None:
        """Apply the changes to the file as it is now, since another command may have changed it.

        Raises InputError, and writes nothing, if that one changed the same case in another way.
        """
        ours = to_json(self.cases)
        changed = [
            name for name in self._as_read | ours if ours.get(name) != self._as_read.get(name)
        ]
        with _locked(self.path):
            merged = _read(self.path)
            for name in changed:
                if merged.get(name) not in (self._as_read.get(name), ours.get(name)):
                    raise InputError(
                        f"{self.path}: another command changed the case {name} meanwhile, "
                        "so this one stored nothing; run it again"
                    )
                merged[name] = self.cases.get(name)
            kept = {name: merged[name] for name in sorted(merged) if merged[name] is not None}
            write_document(self.path, {"kind": "baseline", "cases": kept})
        self.cases, self._as_read = kept, to_json(kept)

    def file_of(self, name: str) -> str:
        return os.path.normpath(self._folder / name)

    def name_of(self, file: PathLike) -> str:
        path = _path("a problem file", file).resolve()
        try:
            return Path(os.path.relpath(path, self._folder)).as_posix()
        except ValueError:  # Windows has no relative path to another drive
            return path.as_posix()

    def names_of(self, files: PathLike | Iterable[PathLike]) -> list[str]:
        return list(dict.fromkeys(map(self.name_of, listed(files))))

    def stored_name(self, file: PathLike) -> str:
        """For the file's path, or for the case's name as `check` shows it."""
        for name in (self.name_of(file), Path(file).as_posix()):
            if name in self.cases:
                return name
        raise InputError(
            f"{self.path} has no case {file}; its cases are {', '.join(self.cases)}"
            if self.cases
            else f"{self.path}: the baseline is missing or empty"
        )


def listed(files: PathLike | Iterable[PathLike]) -> list[Any]:
    return list(files) if isinstance(files, Iterable) and not isinstance(files, str) else [files]


def _path(what: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be given as a path, found {type(value).__name__}")
    return Path(value)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """By making a folder, which only one command can do, on network drives too."""
    target, patience = Path(os.path.realpath(path)), Deadline(_PATIENCE)
    lock = target.with_name(f".{target.name}.lock")
    while True:
        try:
            lock.mkdir(parents=True)
            break
        except FileExistsError:
            if patience.passed:
                raise InputError(
                    f"{path}: another command is writing it; if none is running, delete {lock}"
                ) from None
            time.sleep(_BETWEEN_TRIES)
        except OSError as error:
            raise InputError(f"{path}: it cannot be written ({error.strerror})") from error
    try:
        yield
    finally:
        lock.rmdir()


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    document = read_document(path)
    cases = document.get("cases")
    if document.get("kind") != "baseline" or not isinstance(cases, dict):
        raise InputError(f'{path}: this is not a baseline (it lacks "kind": "baseline" or "cases")')
    return cases
