"""The sections and keys of a problem file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from codesign.errors import Caveat, InputError
from codesign.files.documents import FIRST_FORMAT, check_format
from codesign.files.reading import clipped, suggestion
from codesign.model import GAIN, KEYS, NAMED_BY, NOISE_IN_OUTPUT, POINT_KEYS, Problem, keys_where

SECTIONS: dict[str, tuple[str, ...]] = {
    key.section: keys_where(section=key.section) for key in KEYS.values() if key.section
}
TABLE_LISTS = ("points", "scenarios")  # each is a list of tables, at the top level
MATRIX_KEYS = keys_where(kind="matrix")
_FORMAT_OF_NOTES, _FORMAT_OF_OTHER_STATES, _FORMAT_OF_LIMITS_ALONE = 2, 3, 3

_ALLOWED = SECTIONS | {
    "": (*SECTIONS, *keys_where(section=""), "format", "notes"),
    "points": ("name", "model", *POINT_KEYS),
}
_HOME = {key: section for section, keys in SECTIONS.items() for key in keys}

# Names from the paper and from textbooks, which are no near spelling of ours.
_ADVICE = {
    "b1": "did you mean 'Bw'?",
    "b2": "did you mean 'B'?",
    "c1": "did you mean 'Cz'?",
    "c2": "did you mean 'C', in [measurements]?",
    "d": "for a cost z = Cz x + Dz u write Dz; a measurement has no feedthrough",
    "d12": "did you mean 'Dz'?",
    **dict.fromkeys(("d11", "dzw", "dw"), NOISE_IN_OUTPUT),
    "d21": "for noise on the measurements, give sensor_noise in [packets]",
    "dk": "the controller's direct term is K",
    "gain": "did you mean 'K'?",
    "mcc": "did you mean 'sdn_price'?",
    "mcp": "did you mean 'lan_price'?",
    "n": "did you mean 'cross_weight'?",
    "sb": "did you mean 'budget'?",
    "tau0": "did you mean 'tau_o', with the letter o?",
    **{
        key: f"say for which links, as lan_{key} or sdn_{key} in [packets]"
        for key in ("jitter", "loss", "burst", "trace")
    },
}


def plain(key: str) -> str:
    """A key without the differences that do not matter: case, spaces, hyphens, underscores."""
    return re.sub(r"[\s_-]", "", key).lower()


_KEYS = {plain(key): key for keys in _ALLOWED.values() for key in keys}


def stated_fields(problem: Problem) -> dict[str, Any]:
    """The keys that a saved file holds: all but the name, those unset and default requirements.

    `notes` are the caveats about its input.
    """
    caveats = [str(text) for text in problem.notes if isinstance(text, Caveat)]
    return ({"notes": caveats} if caveats else {}) | {
        key: value
        for key, value in problem.fields().items()
        if key != "name" and value is not None and not _asks_nothing(key, value)
    }


def _asks_nothing(key: str, value: object) -> bool:
    default = KEYS[key].default
    return KEYS[key].section == "requirements" and default is not None and value == default


def format_of(fields: Mapping[str, Any]) -> int:
    """The oldest format that has all these keys, so that older releases read what they can."""
    formats = [_FORMAT_OF_NOTES if key == "notes" else KEYS[key].format for key in fields]
    if "u_max" in fields and not fields.keys() & {"period", "rate"}:
        formats.append(_FORMAT_OF_LIMITS_ALONE)
    points, states = fields.get("points"), np.shape(fields.get("A", ()))
    for point in points if isinstance(points, list | tuple) else ():
        formats += [KEYS[key].at_point for key in point]
        formats += [_FORMAT_OF_OTHER_STATES] * (np.shape(point.get("A", fields["A"])) != states)
    return max(formats, default=FIRST_FORMAT)


def flatten(document: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a parsed problem file under their proper names, with values as written."""
    header = {plain(key): value for key, value in document.items()}
    check_format(header.get("format", FIRST_FORMAT))
    if (kind := header.get("kind")) in ("result", "baseline"):
        remedy = "the design.json saved with it" if kind == "result" else "a file that it lists"
        raise InputError(f"this is a saved {kind}, not a problem; give a problem file or {remedy}")
    fields = {}
    for name, value in named_keys(document, "").items():
        if name in KEYS or name == "notes":
            fields[name] = value
        elif name in SECTIONS and value is not None:
            if not isinstance(value, dict):
                raise InputError(
                    f"{name} must be a section, [{name}], found {clipped(repr(value))}"
                )
            own = named_keys(value, name)
            if twice := own.keys() & fields:
                raise InputError(f"{min(twice)} is given twice, the second time in [{name}]")
            fields |= own
    return {key: value for key, value in fields.items() if value is not None}


def named_keys(table: Mapping[str, Any], section: str) -> dict[str, Any]:
    """One section's values under their proper names; the section "" is the top level."""
    named: dict[str, Any] = {}
    for written, value in table.items():
        key = _KEYS.get(plain(written))
        if key is None or (key == "model" and section != "points"):
            raise InputError(_unknown(written, value, section))
        # Names may stand beside the matrices or beside the nodes.
        beside = key in NAMED_BY and section in ("plant", "measurements", "network")
        if key not in _ALLOWED[section] and not beside:
            home = f"in [{_HOME[key]}]" if key in _HOME else "at the top level, above every section"
            hint = "; for a cost z = C x, write Cz" if key == "C" else ""
            raise InputError(
                f"{key} belongs {home}" + f", not in [{section}]" * bool(section) + hint
            )
        if key in named:
            raise InputError(f"{key} is given twice, the second time as {written!r}")
        named[key] = value
    return named


def proper_key(written: str) -> str:
    """The key that is meant by a name alone, or by SECTION.NAME. `gain` counts as a key."""
    section, _, name = written.rpartition(".")
    key = GAIN if plain(name) == GAIN else _KEYS.get(plain(name), "")
    if key not in (*KEYS, GAIN) or (section and plain(section) not in SECTIONS):
        advice = _ADVICE.get(plain(name))
        hint = f"; {advice}" if advice else suggestion(name, (*KEYS, GAIN))
        raise InputError(
            f"unknown key {clipped(written)!r}{hint or '; see `delay-codesign schema`'}"
        )
    return key


def _unknown(written: str, value: object, section: str) -> str:
    allowed = _ALLOWED[section]
    if not section and isinstance(value, dict):
        sections = (*SECTIONS, *TABLE_LISTS)
        hint = suggestion(written, sections) or f"; the sections are {', '.join(sections)}"
        return f"unknown section [{clipped(written)}]{hint}"
    advice = _ADVICE.get(plain(written))
    hint = f"; {advice}" if advice else suggestion(written, allowed) or suggestion(written, _HOME)
    place = f" in [{section}]" if section else ""
    return (
        f"unknown key {clipped(written)!r}{place}{hint or '; the keys are ' + ', '.join(allowed)}"
    )
