"""What every result can do: become strict JSON, a DataFrame, a figure, and a table in Jupyter."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from enum import Enum
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from codesign.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Pass as `field(metadata=...)` for what a result holds but leaves out of its JSON.
NOT_IN_JSON = {"json": False}
# The user's own, while `plot` runs. `codesign.figures` draws on them in place of new ones.
GIVEN_AXES: "ContextVar[Axes | None]" = ContextVar("given axes", default=None)


class _Summary:
    """Gives way to a field of the same name, which a property would not."""

    def __get__(self, result: "Result | None", owner: type) -> str:
        if result is None:  # or a dataclass would take this for the default of its field
            raise AttributeError("summary")
        return result._summarise()


class Result:
    """Base of the frozen dataclasses that the public functions return."""

    summary: str = cast("str", _Summary())
    """What was found, in a few sentences."""

    def _summarise(self) -> str:
        """The result's message or, without one, its figures."""
        figures = ((name, value) for name, value in _public_fields(self) if _is_figure(value))
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in figures)
        return str(getattr(self, "message", listed))

    def __bool__(self) -> bool:
        """A result with a verdict is true only if it passed, so that `assert` tests it."""
        return bool(getattr(self, "verdict", "pass") == "pass")

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values: NaN and infinity become None."""
        return _fields_to_json(self)

    def to_frame(self) -> "pd.DataFrame":
        """One row of the scalar fields, unless the result has rows of its own."""
        return frame_of([self])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The result's main figure: a new one, or that of `ax`. Nothing is shown or saved."""
        from matplotlib.axes import Axes

        if not isinstance(ax, Axes | None):
            raise InputError(f"ax must be one matplotlib Axes, found a {type(ax).__name__}")
        token = GIVEN_AXES.set(ax or GIVEN_AXES.get())
        try:
            return self._draw()
        finally:
            GIVEN_AXES.reset(token)

    def _draw(self) -> "Figure":
        """Draw on the axes that `new_axes` or `new_panels` gives."""
        raise InputError(f"a {type(self).__name__} has no figure; to_frame() gives its table")

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, na_rep="", float_format="{:.8g}".format)


def frame_of(records: Iterable[Any]) -> "pd.DataFrame":
    """A table with a row for each dataclass, and a column for each of its scalar fields."""
    import pandas as pd

    return pd.DataFrame(
        {
            name: value.value if isinstance(value, Enum) else value
            for name, value in _public_fields(record)
            if value is None or isinstance(value, str | int | float | np.generic)
        }
        for record in records
    )


def to_json(value: Any) -> Any:
    """Turn results, arrays and containers into what strict JSON can hold."""
    if isinstance(value, Result):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return _fields_to_json(value)
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.as_posix() if isinstance(value, PurePath) else value


def _is_figure(value: object) -> bool:
    return isinstance(value, int | float) and not (isinstance(value, bool) or math.isnan(value))


def _fields_to_json(record: Any) -> dict[str, Any]:
    return {name: to_json(value) for name, value in _public_fields(record)}


def _public_fields(record: Any) -> list[tuple[str, Any]]:
    return [
        (field.name, getattr(record, field.name))
        for field in dataclasses.fields(record)
        if field.metadata.get("json", True)
    ]
