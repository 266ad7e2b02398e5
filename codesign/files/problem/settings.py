"""Keys that are given as KEY=VALUE, and replace those of a problem file."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from codesign.errors import InputError
from codesign.files.delays import read_link_delays
from codesign.files.numerals import quantity
from codesign.files.problem.points import read_points
from codesign.files.problem.scenarios import read_scenarios
from codesign.files.problem.values import Values
from codesign.files.reading import clipped, naming, note
from codesign.files.references import Folder
from codesign.files.schema import TABLE_LISTS, proper_key
from codesign.model import GAIN, Problem, varied

_pairs: ContextVar[tuple[str, ...]] = ContextVar("settings", default=())


@contextmanager
def setting(pairs: Iterable[str]) -> Iterator[None]:
    """Inside, each problem that is read from a file has these keys replaced."""
    token = _pairs.set(tuple(pairs))
    try:
        yield
    finally:
        _pairs.reset(token)


def keys_set() -> dict[str, str]:
    """The keys that are set here, with their values as they were written."""
    return split_pairs("--set", _pairs.get())


def split_pairs(flag: str, pairs: Iterable[str]) -> dict[str, str]:
    """The text after each KEY=, under the key's proper name."""
    texts: dict[str, str] = {}
    for pair in pairs:
        written, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, found {clipped(pair)!r}")
        with naming(flag):
            if (key := proper_key(written)) in texts:
                raise InputError(f"{key} is given twice")
        texts[key] = text
    return texts


def with_settings(problem: Problem) -> Problem:
    """The problem with the keys that are set here. Notes say what was changed."""
    if not (texts := keys_set()):
        return problem
    with naming("--set"):
        changed = varied(problem, _read(texts, problem))
        note(", ".join(f"{key} = {clipped(text or 'none')}" for key, text in texts.items()))
        if problem.J is not None and changed.J is None and "J" not in texts:
            note("the claimed J was for the loop before that change, so it is dropped")
    return changed


def _read(texts: Mapping[str, str], problem: Problem) -> dict[str, Any]:
    """Files are looked for from the current folder, as for any flag."""
    written = {key: _as_in_a_file(text) for key, text in texts.items()}
    changes: dict[str, Any] = {key: None for key, value in written.items() if value is None}
    apart = (*changes, GAIN, *TABLE_LISTS)
    plain = {key: value for key, value in written.items() if key not in apart}
    folder, n, m = Folder(Path()), problem.plant.n, problem.plant.m
    if isinstance(plain.get("extra_delay"), str):
        changes["extra_delay"] = read_link_delays(plain.pop("extra_delay"), folder, problem.network)
    stated = {key: value for key, value in problem.fields().items() if value is not None}
    sizes = {"n": n, "m": m, "p": len(problem.names.measurements)}
    sizes |= {"signals": sizes["p"] * len(stated.get("filters", [None]))}
    values = Values(folder, stated | plain, {} if "A" in plain else sizes, stated)
    changes |= {key: values.read(key, value, values.written) for key, value in plain.items()}
    for key, read in (("points", read_points), ("scenarios", read_scenarios)):
        if written.get(key) is not None:
            changes[key] = read(written[key], values)
    if GAIN in texts:
        with naming(GAIN):
            changes[GAIN] = quantity(texts[GAIN])
    return changes


def _as_in_a_file(text: str) -> Any:
    """TOML, but text needs no quotes, as a shell would take them off. None removes the key."""
    if text.lower() in ("", "none"):
        return None
    with suppress(tomllib.TOMLDecodeError):
        if isinstance(value := tomllib.loads(f"value = {text}")["value"], int | float | str | list):
            return value
    return text
