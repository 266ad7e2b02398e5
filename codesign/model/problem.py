"""The problem: everything that a problem file holds, checked."""

import copy
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, Never, ParamSpec, TypeVar, Unpack

import numpy as np

from codesign.base import (
    Mask,
    Matrix,
    cached_property,
    real_array,
    square_root,
    to_json,
    wide_matrix,
)
from codesign.errors import InputError, warn_of_input
from codesign.model.fields import (
    DYNAMIC_KEYS,
    FIRST_KEYS,
    KEYS,
    PACKET_KEYS,
    ProblemFields,
    System,
    keys_where,
    listing,
)
from codesign.model.key import Size
from codesign.model.loop import Controller, Loop
from codesign.model.names import NAMED_BY, Names
from codesign.model.network import Network
from codesign.model.open_loop import OpenLoop
from codesign.model.packets import Packets, checked_packets
from codesign.model.plant import Plant, checked_plant, weight_of
from codesign.model.posing import (
    RUNNING_KEYS,
    assemble,
    checked_delays,
    checked_filters,
    checked_gains,
    checked_network,
    is_system,
    keys_at_point,
    own_keys,
    plain_keys,
    require_consistent,
)
from codesign.model.requirements import Requirements, checked_requirements
from codesign.model.sampled import SampledLoop, sample_loop
from codesign.model.scenarios import Scenario, checked_scenarios

_FILLED = keys_where(filled=True)
_MATRICES = keys_where(kind="matrix")
DELAY_KEYS = ("tau_d", "tau_o", "tau_c")

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A plant, its network and, if known, a controller: `Problem(A=..., B=..., tau_d=...)`.

        x'(t) = A x(t) + B u(t) + Bw w(t),    u = -K y

    y is x unless C says otherwise. An entry of K acts after tau_d if its input and its signal
    share a node, and after tau_o if not. The keywords are the keys of a problem file, and a
    python-control or SciPy system may come first, as the plant. J is a claim for `verify` to
    check. Raises InputError, naming the field, for anything that does not fit.

    Every key is an attribute, as in `problem.A`, with its default or None if it was not given.
    `points` are the problem at its further operating points. `names` has a name for every state,
    input and measurement. `defaults` lists the keys that were filled in, `changed_since_claim`
    those that `replace` changed after J was claimed, and `notes` every InputWarning.
    """

    plant: Plant
    network: Network
    requirements: Requirements
    packets: Packets | None
    points: tuple["Problem", ...]
    scenarios: tuple[Scenario, ...]
    open_loop: OpenLoop
    A: Matrix
    B: Matrix
    Bw: Matrix
    C: Matrix | None
    K: Matrix | None
    tau_d: float | None
    tau_o: float | None
    J: float | None
    u_max: Matrix | None
    name: str
    names: Names
    defaults: tuple[str, ...]
    changed_since_claim: tuple[str, ...]
    stated_delays: tuple[str, ...]
    notes: tuple[str, ...]
    _fields: dict[str, Any]
    _fixed_gain: Matrix
    _instant: Mask

    def __init__(
        self, system: System | None = None, /, *unnamed: Never, **fields: Unpack[ProblemFields]
    ) -> None:
        if unnamed:
            raise InputError("pass the matrices by keyword, as in Problem(A=A, B=B)")
        self._build(system, fields)
        _warn(self.notes)

    def _build(self, system: object, keywords: Mapping[str, Any]) -> None:
        notes: list[str] = []
        given = plain_keys(system, keywords, notes)
        plant, matrices = checked_plant(given, notes)
        fields: dict[str, Any] = {"name": KEYS["name"].default} | matrices
        if "C" in given:
            fields["C"] = wide_matrix("C", given["C"], plant.n)
        elif "output_names" in given and np.size(given["output_names"]) != plant.n:
            notes.append("output_names is not used: it names the rows of C, and there is no C")
            del given["output_names"]
        measurements = len(fields.get("C", plant.A))
        sizes: dict[Size, int] = {"state": plant.n, "input": plant.m, "measurement": measurements}
        given |= (simple := _checked([key for key in given if KEYS[key].simple], given, sizes))
        fields |= {key: value for key, value in simple.items() if not KEYS[key].kept_as}
        fields |= checked_delays(given)
        if fields.get("free_modes") == 0:
            del fields["free_modes"]
        if filters := checked_filters(given.get("filters", ())):
            fields["filters"] = filters
        network = checked_network(given, plant.n, plant.m, fields, notes)
        sizes["signal"] = len(network.signal_node)
        fields |= checked_gains(given, plant.m, sizes["signal"])
        if "Ak" in fields:
            sizes["controller state"] = len(fields["Ak"])
        fields |= _checked([key for key in _MATRICES if key in given.keys() - fields], given, sizes)
        requirements = checked_requirements(given | fields, network)
        fields |= {key: value for key, value in vars(requirements).items() if key in given}
        require_consistent(fields)
        packets, packet_fields = checked_packets(given, measurements, notes)
        fields |= packet_fields
        scenarios = checked_scenarios(
            given.get("scenarios", ()),
            network,
            states=plant.n,
            channels=plant.Bw.shape[1],
            measurements=measurements,
        )
        if scenarios:
            fields["scenarios"] = tuple(scenario.fields() for scenario in scenarios)
        open_loop, fixed_gain, instant = assemble(plant, network, fields, notes)
        vars(self).update(
            _readable(fields),
            plant=plant,
            network=open_loop.network,
            requirements=requirements,
            packets=packets,
            scenarios=scenarios,
            open_loop=open_loop,
            defaults=tuple(key for key in _FILLED if key in fields and key not in given),
            names=Names.of(fields),
            changed_since_claim=(),
            _fields=fields,
            stated_delays=tuple(key for key in DELAY_KEYS if key in given),
            _fixed_gain=fixed_gain,
            _instant=instant,
        )
        vars(self).update(points=self._checked_points(given.get("points", ()), notes))
        if self.K is not None:
            self.require_not_instant(np.any(np.hstack([self.K, fixed_gain]), axis=0))
            if packets and self.tau_d is not None:
                notes += self.sampled().checked(fields.get("sample_time"))
            notes += open_loop.notes_on(self.controller) if self.tau_d is not None else []
        notes += [
            type(note)(f"point {point.name!r}: {note}")
            for point in self.points
            for note in point.notes
            if note not in notes
        ]
        vars(self).update(notes=tuple(notes))

    def _checked_points(self, points: Any, notes: list[str]) -> tuple["Problem", ...]:
        if isinstance(points, str | Mapping) or not isinstance(points, Iterable):
            raise InputError("points must be a list, with a table or a system for each point")
        found, written = list[Problem](), []
        for index, point in enumerate(points, start=1):
            said: list[str] = []
            own = own_keys(point, index, "C" in self._fields, said)
            try:
                problem = _quietly(keys_at_point(own, self._fields, self.defaults, said))
            except InputError as error:
                raise InputError(f"point {own['name']!r}: {error}") from None
            if problem.name in [other.name for other in found]:
                raise InputError(f"two points have the name {problem.name!r}")
            found.append(problem)
            written.append({key: getattr(problem, key) for key in own})
            notes += [type(note)(f"point {problem.name!r}: {note}") for note in said]
        if found:
            self._fields["points"] = tuple(written)
        return tuple(found)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.plant.n} states, {self.plant.m} inputs, "
            f"{len(self.network.nodes)} nodes, tau_d={self.tau_d}, tau_o={self.tau_o}>"
        )

    def fields(self) -> dict[str, Any]:
        """The keywords that build this problem again: those of format 1, and others in use."""
        known = vars(self.requirements) | self._fields
        later = {key: known[key] for key in KEYS if key in self._fields and key not in FIRST_KEYS}
        return {key: known.get(key) for key in FIRST_KEYS} | {
            key: value
            for key, value in later.items()
            if value is not None and not (isinstance(value, tuple) and not value)
        }

    def _given(self) -> dict[str, Any]:
        return {key: value for key, value in self._fields.items() if key not in self.defaults}

    def replace(self, **fields: Unpack[ProblemFields]) -> "Problem":
        """A copy with some fields changed, and checked again. None removes a key."""
        stale = [key.kept_as for name, key in KEYS.items() if fields.get(name) is not None]
        if is_system(system := fields.get("K")):  # which says for itself whether it is discrete
            step = getattr(system, "dt", None)
            stale += [*DYNAMIC_KEYS, "K_derivative", "Hk", "discretise" if step else None]
            stale += ["sample_time"] * (step is not True)
        stale += [key for key, (role, _) in NAMED_BY.items() if self._resized(role, fields)]
        kept = {key: value for key, value in self._given().items() if key not in stale}
        paired = len(self.fields().get("C", self.plant.A)) == self.plant.m  # else all were at one
        if any(key.endswith("_node") for key in fields) and "C" not in fields and paired:
            # Nodes that came by default stay where they are when the others move.
            kept |= {key: self._fields[key] for key in self.defaults if key.endswith("_node")}
        problem = _quietly(kept | dict(fields))
        _warn(note for note in problem.notes if note not in self.notes)
        if not fields.keys() & DELAY_KEYS:
            vars(problem).update(stated_delays=self.stated_delays)
        if problem.J is not None and "J" not in fields:
            changed = [key for key in fields if KEYS[key].shapes_the_loop]
            changed = [key for key in changed if not _same(vars(self)[key], vars(problem)[key])]
            since = tuple(dict.fromkeys((*self.changed_since_claim, *changed)))
            vars(problem).update(changed_since_claim=since)
        return problem.with_notes(self.notes)

    def _resized(self, key: str, fields: Mapping[str, Any]) -> bool:
        value = fields.get(key)
        shape = None if value is None else np.atleast_2d(real_array(key, value)).shape
        return key in fields and shape != getattr(self._fields.get(key), "shape", None)

    def with_notes(self, notes: Iterable[str]) -> "Problem":
        """A copy that also carries these notes about its input."""
        twin = copy.copy(self)
        vars(twin).update(notes=tuple(dict.fromkeys((*notes, *self.notes))))
        return twin

    @property
    def has_ideal(self) -> bool:
        """False for a discrete controller: `ideal`, `loop` and `close` then raise InputError."""
        return self.open_loop.has_ideal

    @cached_property
    def ideal(self) -> "Problem":
        """The problem with constant delays in place of its packets, and so without their J."""
        self.open_loop.require_ideal()
        dropped: dict[str, Any] = dict.fromkeys((*PACKET_KEYS, *RUNNING_KEYS, "J"))
        return self if self.packets is None else self.replace(**dropped)

    @property
    def output(self) -> Matrix:
        """z from the loop's [x; u], with J = E[z'z]: Cz x + Dz u, or else by the weights' roots."""
        return self.output_of(self.open_loop)

    def output_of(self, open_loop: OpenLoop) -> Matrix:
        """The same for the states of another open loop, such as a sampled loop's `front`."""
        plant, readout = self.plant, open_loop.readout
        both = np.vstack([readout, np.eye(plant.m, readout.shape[1], k=open_loop.plant.n)])
        if "Cz" in self._fields:
            return np.asarray(np.hstack([self._fields["Cz"], self._fields["Dz"]]) @ both)
        if plant.cross.any():
            return square_root(plant.W) @ both
        return weight_of(square_root(plant.Q), square_root(plant.R)) @ both

    @property
    def dynamic(self) -> bool:
        return bool(self._fields.keys() & {"Ak", "K_derivative"})

    @property
    def controller(self) -> Controller:
        """The delays, and the gain on every signal of `network`, a dynamic controller's too."""
        if self.K is None:
            raise InputError("K is missing: give a gain in [controller], or design one first")
        if self.tau_d is None or self.tau_o is None:
            raise InputError("tau_d and tau_o are missing: give both delays in [controller]")
        return Controller(np.hstack([self.K, self._fixed_gain]), self.tau_d, self.tau_o)

    @property
    def links(self) -> Mask:
        """The link pattern that the controller uses."""
        return self.network.links(self.controller.K)

    @property
    def bill(self) -> float:
        """The controller's bandwidth cost S, or NaN if there are no prices."""
        return self.network.bill(*self.controller) if self.network.priced else math.nan

    @cached_property
    def loop(self) -> Loop:
        """The ideal closed loop. Raises InputError if the problem has no controller."""
        return self.close(self.controller)

    def close(self, controller: Controller) -> Loop:
        """The ideal loop of this plant under another controller, which is not checked."""
        return self.open_loop.close(controller)

    def sampled(self, controller: Controller | None = None) -> SampledLoop:
        """The loop over packets, under this problem's controller or another."""
        if self.packets is None:
            raise InputError("the problem has no packets: give their period in [packets]")
        return sample_loop(self.open_loop, controller or self.controller, self.packets)

    def require_not_instant(self, used: Mask | bool = True) -> None:
        """Refuse to feed back a signal that follows u or white noise with no dynamics between."""
        if len(instant := np.flatnonzero(self._instant & used)):
            raise InputError(
                f"column {instant[0] + 1} of K multiplies an algebraic state of E that follows u "
                "or the noise at once, which gives a neutral equation or an infinite J. Leave it "
                "out of C, or pass it through a low-pass filter"
            )


Problem.__doc__ = f"{Problem.__doc__}{textwrap.indent(listing(), '    ')}"


def _readable(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Every key, for the attributes of a problem."""
    values = {name: None if key.filled else key.default for name, key in KEYS.items()} | dict(
        fields
    )
    if "tau_o" in fields:
        values["tau_c"] = fields["tau_o"] - fields["tau_d"]
    for name, key in KEYS.items():
        if key.unit == "rate" and key.kept_as and key.kept_as in fields:
            values[name] = 1 / fields[key.kept_as]
    return values


def _same(one: object, other: object) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return bool(to_json(one) == to_json(other))


def _checked(keys: list[str], given: Mapping[str, Any], sizes: dict[Size, int]) -> dict[str, Any]:
    return {key: KEYS[key].checked(key, given[key], sizes) for key in keys}


def _quietly(fields: Mapping[str, Any]) -> Problem:
    problem = object.__new__(Problem)
    problem._build(None, fields)
    return problem


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warn_of_input(note)


def as_problem(system: Problem | System | None, fields: ProblemFields) -> Problem:
    """What a public function was given: a problem, a system, or keywords alone.

    Keywords beside a problem or a system replace its fields.
    """
    if isinstance(system, Problem):
        return system.replace(**fields) if fields else system
    return Problem(system, **fields)


def takes_a_problem(function: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Mark a public function, so that a call such as f(A, B) is told to use keywords."""

    @wraps(function)
    def checked(*unnamed: _Arguments.args, **named: _Arguments.kwargs) -> _Answer:
        if len(unnamed) > 1:
            name = function.__name__
            raise InputError(
                f"{name} takes one problem or system, and all else by keyword, "
                f"as in {name}(A=A, B=B, ...) or {name}(problem, tau_o=0.2)"
            )
        return function(*unnamed, **named)

    return checked
