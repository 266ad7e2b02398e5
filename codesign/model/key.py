"""One row of the table of keys, and the checks that follow from it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from codesign.base import Matrix, matrix, number, read_only, real_array, whole_number
from codesign.errors import InputError

Section = Literal["", "plant", "measurements", "network", "controller", "requirements", "packets"]
Unit = Literal["time", "rate", "frequency", "share"]
Size = Literal["state", "input", "measurement", "signal", "controller state"]
Kind = Literal[
    "number",
    "count",  # a whole number
    "each",  # one number, or one for each of shape[0]
    "choice",  # one of `choices`
    "choices",  # any of them
    "text",
    "names",  # one for each of shape[0]
    "matrix",
    # Each kind below has a check of its own, where its part of the problem is built.
    "nodes",
    "bound",  # on each entry of the gain
    "links",
    "link_delays",
    "filters",
    "jitter",
    "trace",
    "points",
    "scenarios",
]

_PLAIN = {
    "time": "in the model's unit of time",
    "rate": "in Hz",
    "frequency": "in rad/s",
    "share": "a share of 1",
}


@dataclass(frozen=True)
class Key:
    """What is known of a key, whatever its value. The section "" is the top level of a file.

    `help` opens with what the key is, and any detail follows a colon. `format` is the first file
    format that has the key. `shape` says what the rows and columns count; None is any number.
    A number is at least `least`, or above it if `strict`, and at most `most`. `hint` follows the
    message about one that is out of that range, and may hold {value} and {share}, its hundredth.
    """

    section: Section
    kind: Kind
    format: int
    help: str
    _: KW_ONLY
    unit: Unit | None = None
    shape: tuple[Size | None, Size | None] = (None, None)
    default: Any = None
    filled: bool = False  # its default rests on the other keys, and `Problem.defaults` names it
    at_point: int = 0  # the first format in which an operating point may replace it, if any
    kept_as: str | None = None  # the key that is stored in its place
    robustness: bool = False  # a requirement on margins, damping or outages
    least: float = 0.0
    strict: bool = False
    most: float | None = None
    hint: str = ""
    choices: tuple[str, ...] = ()

    @property
    def meaning(self) -> str:
        return self.help.partition(":")[0]

    @property
    def simple(self) -> bool:
        """Whether its check needs no more than the sizes of the plant."""
        return self.kind in ("number", "count", "each", "choice", "choices", "text", "names")

    @property
    def description(self) -> str:
        """`help`, with the choices, the unit and the default."""
        parts = [self.help[0].upper() + self.help[1:]]
        if self.choices:
            parts.append(
                f"{'Any' if self.kind == 'choices' else 'One'} of {', '.join(self.choices)}"
            )
        if self.unit:
            parts.append(f"A plain number is {_PLAIN[self.unit]}")
        if self.default not in (None, ()):
            identity = self.kind == "matrix" and self.default == 1
            parts.append(f"The default is {'the identity' if identity else self.default}")
        return ". ".join(parts) + "."

    @property
    def shapes_the_loop(self) -> bool:
        """Whether J may depend on it."""
        return self.kind != "names" and (
            self.section in ("plant", "measurements", "controller", "packets")
            or self.kind in ("nodes", "link_delays")
        )

    def checked(self, name: str, value: object, sizes: Mapping[Size, int]) -> Any:
        """The value of a simple key or a matrix, in the form that a problem keeps."""
        rows, columns = (sizes.get(size) if size else None for size in self.shape)
        match self.kind:
            case "number":
                return self._number(name, value)
            case "count":
                return whole_number(name, value, least=int(self.least))
            case "each" if rows:
                return self._one_for_each(name, value, rows)
            case "choice":
                return self._choice(f"{name} must be", value)
            case "choices":
                many = isinstance(value, list | tuple | set | np.ndarray)
                words: Any = value if many else [value]
                chosen = [self._choice(f"{name} may hold", word) for word in words]
                return tuple(word for word in self.choices if word in chosen)
            case "text":
                return str(value)
            case "names" if rows:
                return self._names(name, value, rows)
            case "matrix" if rows:
                return matrix(name, value, rows, columns, zero_fits=True)
        sized_by = " and ".join(f"{size}s" for size in self.shape if size and size not in sizes)
        raise InputError(f"{name} is sized by the {sized_by}, and this problem has none")

    def _number(self, name: str, value: object) -> float:
        if not self.hint:
            result = number(name, value, least=self.least, strict=self.strict)
        elif (result := number(name, value, strict=self.strict)) < self.least:
            raise InputError(f"{name} must be at least {self.least:g}{self._hint(result)}")
        if self.most is not None and result > self.most:
            raise InputError(f"{name} must be at most {self.most:g}{self._hint(result)}")
        return result

    def _hint(self, value: float) -> str:
        hint = self.hint.format(value=value, share=value / 100)
        return f", found {value:g}" + f": {hint}" * bool(hint)

    def _one_for_each(self, name: str, value: object, count: int) -> Matrix:
        values = real_array(name, value).ravel()
        if len(values) not in (1, count):
            raise InputError(
                f"{name} must be one number, or one for each {self.shape[0]} ({count}), "
                f"found {len(values)}"
            )
        for extreme in (values.min(), values.max()):
            self._number(name, extreme)
        return read_only(np.resize(values, count))

    def _names(self, name: str, value: object, count: int) -> tuple[str, ...]:
        names = np.array(value, dtype=object).ravel()
        if len(names) != count or not all(np.isscalar(text) for text in names):
            raise InputError(
                f"{name} must be a list with a name for each {self.shape[0]} ({count}), "
                f"found {len(names)}"
            )
        shown = ("".join(c if c.isprintable() else " " for c in str(text)) for text in names)
        return tuple(" ".join(text.split()) for text in shown)

    def _choice(self, opening: str, value: object) -> str:
        if (word := str(value).strip().lower()) not in self.choices:
            *first, last = (f'"{choice}"' for choice in self.choices)
            listed = " or ".join(filter(None, (", ".join(first), last)))
            hint = f"; {self.hint}" * bool(self.hint)
            raise InputError(f"{opening} {listed}, found {value!r}{hint}")
        return word
