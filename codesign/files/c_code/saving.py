"""Write the source, the header and the test vectors, and say what single precision does."""

import re
from pathlib import Path

import numpy as np

from codesign.base import Matrix
from codesign.errors import InputError
from codesign.files.c_code.header import MARK, header
from codesign.files.c_code.layout import Layout
from codesign.files.c_code.source import source
from codesign.files.documents import write_atomically
from codesign.model import Problem, SampledLoop

# Both chosen.
_TICKS = 40  # of the test vectors, or four of the slower periods if that is more
_MISSING = 0.3  # the share of the samples in their second half that never come


def save_c(problem: Problem, path: Path) -> None:
    """Beside law.c go law.h, and law_y.txt with the law_u.txt that it must give."""
    if re.search(r"""["'\\]|\?\?""", path.stem) or not path.stem.isprintable():
        raise InputError(f"{path}: C cannot include a header of that name; choose a plainer one")
    layout, (head, *vectors) = Layout(problem, path.stem), _beside(path)
    if not layout.sampled.programs:
        raise InputError("the controller is zero, so there is no code to write")
    ours = head.is_file() and head.read_bytes().startswith(MARK.encode())
    if not ours and (others := [each for each in (head, *vectors) if each.exists()]):
        raise InputError(
            f"{others[0]} is in the way, and is no earlier export; choose another name"
        )
    y = _samples(layout.sampled)
    tables = _table(y), _table(_inputs(layout, y))
    texts = header(layout, _single_precision(layout.sampled)), *tables, source(layout)
    for target, text in zip((head, *vectors, path), texts, strict=True):
        write_atomically(target, text)


def describe_c(problem: Problem, path: Path) -> str:
    """What `save_c` wrote, for the terminal."""
    head, y, u = (each.name for each in _beside(path))
    return (
        f"Wrote {path}, with {head} and test vectors: built with -DCONTROLLER_MAIN, it turns {y} "
        f"into {u}. {_single_precision(Layout(problem, path.stem).sampled)}"
    )


def _table(rows: Matrix) -> str:
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())


def _beside(path: Path) -> list[Path]:
    return [path.with_name(path.stem + ending) for ending in (".h", "_y.txt", "_u.txt")]


def _single_precision(sampled: SampledLoop) -> str:
    from scipy.optimize import linear_sum_assignment

    pairs = []
    for A in (program.A for program in sampled.programs if len(program.A)):
        if np.abs(A).max() > np.finfo(np.float32).max:
            return "The controller's numbers are too large for single precision."
        exact, single = (
            np.linalg.eigvals(each) for each in (A, A.astype(np.float32).astype(float))
        )
        pairs.append([exact, single[linear_sum_assignment(np.abs(exact[:, None] - single))[1]]])
    if not pairs:
        return "The controller has no states, so single precision moves no pole."
    exact, single = np.hstack(pairs)
    moved, room = np.abs(single - exact), 1 - np.abs(exact)
    if not moved.any():
        return "Single precision does not move the controller's poles."
    sentence = f"Single precision moves the controller's poles by at most {moved.max():.1e}"
    on_circle = np.abs(room) <= np.finfo(np.float32).eps ** 1.5
    if np.any((np.abs(single) > 1 + np.finfo(np.float32).eps ** 1.5) & ((room > 0) | on_circle)):
        return f"{sentence}, and puts one outside the unit circle: use double."
    share = (moved[~on_circle] / np.abs(room[~on_circle])).max(initial=0.0)
    return sentence + f", or {100 * share:.1g}% of the way to the unit circle" * bool(share) + "."


def _samples(sampled: SampledLoop) -> Matrix:
    random, ticks = np.random.default_rng(0), max(_TICKS, 4 * sampled.ticks)
    y = random.uniform(-1, 1, (ticks, len(sampled.samples))).round(3)
    late = y[ticks // 2 :]
    late[random.random(late.shape) < _MISSING * sampled.at_actuator] = np.nan
    return y


def _inputs(layout: Layout, y: Matrix) -> Matrix:
    """What the programs give, by their matrices, if all that is sent comes at once."""
    sampled = layout.sampled
    u, on_loss = np.zeros((len(y), sampled.plant.m)), sampled.packets.on_loss
    for program in sampled.programs:
        A, B, C, D, H, reads, drives, routes, *_ = program
        every = np.array([sampled.routes[route].channel.every for route in routes], dtype=int)
        x, used, out = np.zeros(len(A)), np.zeros(len(reads)), np.zeros(len(drives))
        for tick, row in enumerate(y[:, reads]):
            missing = np.isnan(row) | (tick % every != 0)
            if not (missing.any() and (on_loss == "skip" or not sampled.at_actuator)):
                used = np.where(missing, used if on_loss == "hold" else H @ x, row)
                out, x = C @ x + D @ used, A @ x + B @ used
            u[tick, drives] -= out
    return u if layout.limits is None else np.clip(u, -layout.limits, layout.limits)
