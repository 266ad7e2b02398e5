"""Versioned JSON documents, and writing that never leaves half a file."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from codesign.base import to_json
from codesign.errors import InputError
from codesign.files.reading import clipped, naming, one_line, read_text

FIRST_FORMAT, NEWEST_FORMAT = 1, 3

PathLike = str | os.PathLike[str]


def read_document(path: PathLike) -> dict[str, Any]:
    """Read a JSON object. Raises InputError for a missing or damaged file, or a newer format."""
    with naming(path):
        text, _ = read_text(Path(path))
        try:
            document = parse_json(text)
        except json.JSONDecodeError as error:
            raise InputError(f"the file is not valid JSON: {error}") from None
        check_format(document.get("format", FIRST_FORMAT))
        return document


def parse_json(text: str) -> dict[str, Any]:
    document = json.loads(text, object_pairs_hook=_without_repeats)
    if not isinstance(document, dict):
        raise InputError(f"expected a JSON object {{...}}, found {clipped(text.strip())!r}")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{clipped(key)!r} is given twice")
        table[key] = value
    return table


def check_format(version: object) -> None:
    if isinstance(version, str) and version.strip().isdecimal():
        version = int(version)
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    if type(version) is not int or version < 1:
        raise InputError(
            f"format must be a whole number such as {FIRST_FORMAT}, found {clipped(repr(version))}"
        )
    if version > NEWEST_FORMAT:
        raise InputError(
            f"format {version} is newer than this release reads (format {NEWEST_FORMAT}); "
            "upgrade delay-codesign"
        )


def write_document(path: PathLike, mapping: Mapping[str, Any]) -> None:
    """Write strict JSON, with "format" first and a row of a matrix on each line.

    The format is 1 unless the mapping has its own. Floats read back bit for bit; NaN and
    infinity become null.
    """
    write_atomically(path, document_bytes(mapping))


def document_bytes(mapping: Mapping[str, Any]) -> bytes:
    text = _layout(to_json({"format": FIRST_FORMAT, **mapping}), "") + "\n"
    # JSON reads the escape of a lone surrogate, as from an undecodable file name, back as it was.
    return text.encode("utf-8", "backslashreplace")


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{_layout(key, '')}: {_layout(value[key], inner)}" for key in value)
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False, ensure_ascii=False)


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replace a file in one step, making its folders. Text is written as UTF-8.

    Raises InputError, naming the path, and leaves any earlier file whole.
    """
    content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
    try:
        target = Path(os.path.realpath(path))  # so that a link stays a link
        if target.exists() and not target.is_file():
            raise ValueError("it is a folder" if target.is_dir() else "not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        _replace(target, content)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where its folder should be"
        elif isinstance(error, PermissionError) and os.name == "nt":
            reason = f"{reason}; another program may have it open"
        raise InputError(one_line(f"{path}: it cannot be written ({reason})")) from error


def _replace(target: Path, content: bytes) -> None:
    # Not tempfile, whose files only their owner can read.
    draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            # There may be no earlier file. Windows could not delete a draft that is read-only.
            with contextlib.suppress(OSError):
                if os.name == "posix":
                    shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
