"""What is done to the loop in a test in time, and the limits on its response."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codesign.base import Mask, Matrix, read_only, real_array, wide_matrix
from codesign.errors import InputError
from codesign.model.fields import refuse_unknown
from codesign.model.key import Key
from codesign.model.network import Link, Network, checked_link

# fmt: off
SCENARIO_KEYS = {
    "name": Key("", "text", 3, "the name that reports show"),
    "duration": Key(
        "", "number", 3, "how long the response is followed: by default, until it has settled",
        unit="time", strict=True),
    "x0": Key("", "matrix", 3, "the plant's state at t = 0"),
    "w": Key(
        "", "matrix", 3,
        "a disturbance from t = 0: a number for each channel, or rows of a time and the channels"),
    "until": Key("", "number", 3, "the end of w, which makes a pulse", unit="time", strict=True),
    "reference": Key("", "matrix", 3, "a step r for each measurement at t = 0: u = -K (y - r)"),
    "outage": Key("", "links", 3, 'what is out for the whole run: [from, to], or "sdn"'),
    "watch": Key(
        "", "matrix", 3, "the signals that are judged: watch x, and by default the measurements",
        shape=(None, "state")),
    "band": Key(
        "", "number", 3, "the band of settling, over the largest distance from the final value",
        unit="share", default=0.02, strict=True, most=1.0,
        hint="it is a share, so for {value:g}% write {share:g}"),
    "max_peak": Key("", "number", 3, "the largest size of any watched signal", strict=True),
    "max_peak_u": Key("", "number", 3, "the largest input that may be asked for", strict=True),
    "max_overshoot": Key(
        "", "number", 3, "the largest overshoot of a stepped measurement", unit="share", most=1.0,
        hint="it is a share, so for {value:g}% write {share:g}"),
    "max_settling_time": Key(
        "", "number", 3, "the longest settling time", unit="time", strict=True),
}
# fmt: on


@dataclass(frozen=True, eq=False)
class Scenario:
    """Before t = 0 all is at rest. A key that was not given is None.

    `w` is a vector, or a table whose rows hold a time and the channels. A table is 0 before its
    first row, straight between rows, and constant after the last. `limits` holds the largest
    value of each figure that has one, under the figure's name, such as "peak".
    """

    name: str
    duration: float | None = None
    x0: Matrix | None = None
    w: Matrix | None = None
    until: float | None = None
    reference: Matrix | None = None
    outage: Link | str | None = None
    watch: Matrix | None = None
    band: float = SCENARIO_KEYS["band"].default
    limits: Mapping[str, float] = field(default_factory=dict)

    @property
    def idle(self) -> bool:
        """Whether it leaves a linear plant at rest."""
        w = self.w[:, 1:] if self.w is not None and self.w.ndim == 2 else self.w
        return not any(part is not None and part.any() for part in (self.x0, w, self.reference))

    @property
    def stepped(self) -> bool:
        return self.reference is not None and bool(self.reference.any())

    def fields(self) -> dict[str, Any]:
        """The keys that state it."""
        given = {key: vars(self).get(key) for key in SCENARIO_KEYS}
        given |= {f"max_{figure}": limit for figure, limit in self.limits.items()}
        return {key: value for key, value in given.items() if value is not None}

    def lost_links(self, network: Network) -> Mask:
        """The link pattern that its outage takes away."""
        lost = ~np.eye(len(network.nodes), dtype=bool) & (self.outage == "sdn")
        if isinstance(self.outage, tuple):
            source, target = map(network.nodes.index, self.outage)
            lost[target, source] = True
        return lost


def checked_scenarios(
    given: Any, network: Network, *, states: int, channels: int, measurements: int
) -> tuple[Scenario, ...]:
    tables = [given] if isinstance(given, Mapping | Scenario) else given
    if isinstance(tables, str) or not isinstance(tables, Iterable):
        raise InputError("scenarios must be a list, with a table for each scenario")
    found: dict[str, Scenario] = {}
    for index, entry in enumerate(tables, start=1):
        table = entry.fields() if isinstance(entry, Scenario) else entry
        if not isinstance(table, Mapping):
            raise InputError(f"scenario {index} must be a table, found {type(table).__name__}")
        own = {key: value for key, value in table.items() if value is not None}
        if (name := str(own.pop("name", f"scenario {index}"))) in found:
            raise InputError(f"two scenarios have the name {name!r}")
        try:
            found[name] = _checked(name, own, network, states, channels, measurements)
        except InputError as error:
            raise InputError(f"scenario {name!r}: {error}") from None
    return tuple(found.values())


def _checked(
    name: str, own: dict[str, Any], network: Network, states: int, channels: int, measurements: int
) -> Scenario:
    refuse_unknown(own, tuple(SCENARIO_KEYS))
    for key, value in own.items():
        match key:
            case "x0":
                own[key] = _vector(key, value, states, "state")
            case "reference":
                own[key] = _vector(key, value, measurements, "measurement")
            case "w":
                own[key] = _disturbance(value, channels)
            case "watch":
                own[key] = wide_matrix(key, value, states)
            case "outage":
                own[key] = _outage(value, network)
            case _:
                own[key] = SCENARIO_KEYS[key].checked(key, value, {})
    if "until" in own and "w" not in own:
        raise InputError("until is the end of w, so give w")
    if "watch" in own and not own["watch"].any():
        raise InputError("watch is all zeros")
    if "max_overshoot" in own and not np.any(own.get("reference", 0)):
        raise InputError("max_overshoot is that of a step, so give a reference")
    limits = {key[4:]: own.pop(key) for key in SCENARIO_KEYS if key in own and key[:4] == "max_"}
    return Scenario(name, limits=limits, **own)


def _vector(key: str, value: object, count: int, kind: str) -> Matrix:
    array = real_array(key, value)
    if array.size != count or max(array.shape, default=1) != count:
        found = " x ".join(map(str, array.shape or (1,)))
        raise InputError(f"{key} must have a number for each {kind} ({count}), found {found}")
    return read_only(array.ravel())


def _disturbance(value: Any, channels: int) -> Matrix:
    try:
        table = np.array(value, dtype=float)  # it may be longer than any side of a matrix
    except (TypeError, ValueError):
        raise InputError("w must be a list of numbers, or rows of one length") from None
    if table.ndim != 2 or min(table.shape) < 2:
        return _vector("w", value, channels, "column of Bw")
    if table.shape[1] != 1 + channels:
        raise InputError(
            f"a table of w must have a column of times and one for each column of Bw "
            f"({channels}), found {table.shape[1]} columns"
        )
    if len(bad := np.flatnonzero(~np.isfinite(table).all(axis=1))):
        raise InputError(f"w has an entry that is not finite in row {bad[0] + 1}")
    if len(bad := np.flatnonzero(np.diff(table[:, 0]) <= 0)):
        before, after = table[bad[0] : bad[0] + 2, 0]
        raise InputError(
            f"the times of w must rise, but row {bad[0] + 2} has {after:g} after {before:g}"
        )
    if table[0, 0] < 0:
        raise InputError(f"w starts at t = {table[0, 0]:g}, but all is at rest before t = 0")
    return read_only(table)


def _outage(value: Any, network: Network) -> Link | str:
    ends = np.array(value, dtype=object).ravel().tolist()
    if len(ends) == 1 and str(ends[0]).strip().lower() == "sdn":
        return "sdn"
    if len(ends) != 2:
        raise InputError(f'outage must be one link as [from, to], or "sdn", found {value!r}')
    return checked_link("outage", ends[0], ends[1], network)
