"""The section that shows what was worked on: the gain, the weights and the defaults."""

import numpy as np
import pandas as pd

from codesign.base import Matrix
from codesign.model import KEYS, Problem, keys_where
from validate.report.sections.parts import Section, Table

_MODEL = ("A", "B", "C", "E")  # the user's own, and often large
_MATRICES = {
    key: KEYS[key].meaning for key in ("K", *keys_where(kind="matrix")) if key not in _MODEL
}
_MOST_ENTRIES = 5_000  # chosen: a larger table would make the page slow, and no one would read it
_OPEN_ENTRIES = 100  # chosen: up to here the gain shows without a click


def inputs_section(problem: Problem) -> Section:
    fields, summary, tables = problem.fields(), [], []
    for key, meaning in _MATRICES.items():
        if not isinstance(matrix := fields.get(key), np.ndarray):
            continue
        form, frame = _described(matrix)
        if frame is not None and frame.size > _MOST_ENTRIES:
            form, frame = f"{form}; see result.json", None
        source = "default" if key in problem.defaults else "given"
        summary.append((key, meaning, form, "" if key == "K" else source))
        if frame is not None:
            folded = key != "K" or frame.size > _OPEN_ENTRIES
            rows, columns = (_names(problem, side) for side in KEYS[key].shape or (None, None))
            if len(rows) == len(frame):
                frame.insert(1, "name", rows)
            headings = {str(place): name for place, name in enumerate(columns, 1)}
            title = f"{key}, {meaning}"
            tables.append(Table(f"matrix_{key}", title, frame, folded=folded, headings=headings))
    overview = pd.DataFrame(summary, columns=["matrix", "meaning", "form", "source"])
    text = "No weight, noise input or node was left to its default."
    if problem.defaults:
        text = f"These were not given, and took their defaults: {', '.join(problem.defaults)}."
    first = Table("inputs", "The matrices", overview)
    return Section("Gain and weights", [text], tables=[first, *tables])


def _names(problem: Problem, side: str | None) -> tuple[str, ...]:
    """Those along one side of a matrix, if the model or the file gives any."""
    fields, names = problem.fields(), problem.names
    if not {"state_names", "input_names", "output_names"} & set(fields):
        return ()
    sides = {"state": names.states, "input": names.inputs, "signal": names.measurements}
    return sides.get(side or "", ())


def _described(matrix: Matrix) -> tuple[str, pd.DataFrame | None]:
    """Its form in words, and its entries unless the words say it all."""
    (rows, columns), diagonal = matrix.shape, matrix.diagonal()
    size, places = f"{rows} x {columns}", pd.RangeIndex(1, rows + 1, name="row")
    if matrix.size == 1:
        return f"{matrix.item():.7g}", None
    if not matrix.any():
        return f"{size}, zero", None
    if rows == columns and np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        if (diagonal == diagonal[0]).all():
            times = "" if diagonal[0] == 1 else f"{diagonal[0]:.7g} times "
            return f"{size}, {times}the identity", None
        return f"{size}, diagonal", pd.DataFrame({"diagonal": diagonal}, places).reset_index()
    frame = pd.DataFrame(matrix, places, [str(column + 1) for column in range(columns)])
    return f"{size}, {np.count_nonzero(matrix)} entries not zero", frame.reset_index()
