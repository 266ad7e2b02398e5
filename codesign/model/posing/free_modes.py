"""Find the modes that a user has declared free, and make the model hold them exactly.

A free mode is a symmetry, such as a shift of all angles: A v = 0, and the cost ignores v. Data
hold it only to their own accuracy. So an eigenvalue is noise if it is what is left of terms that
cancel, that remainder gives each entry of v an error bar, and a row sees v if it does so beyond
those bars. All of it is done in units that the model itself fixes, so the user's do not matter.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codesign.base import EPS, ComplexArray, Matrix
from codesign.errors import InputError
from codesign.model.modes import (
    EXACT,
    ROUNDING,
    Modes,
    blinded,
    pole_text,
    share_changed,
    without_rounding,
)
from codesign.model.plant import Plant

_SINGLE = float(np.finfo(np.float32).eps)  # derived: data may have been kept in single precision
# The others are chosen.
_CANCELLED = 1e-4  # of the terms, as in a model printed to four digits. Real grids leave 4e-6
_APART = 1e-2  # a mode is at the origin if it is this much slower than the next one
_GROWING = 1e-3  # the same for growth. Real grids show 6e-5
_SAFETY = 100.0  # one remainder is a single draw of the noise, and may be small by chance
_WIDEST = 1e-3  # of an error bar: what sees a mode more than this sees it on purpose
_STRAY = 0.1  # of the largest entry of a shape: no more is ever noise. Real grids show 0.03
_PROBES = (1.0, 3e-2, 1e-3)  # of the pace: the slow ones reach the far end of a long chain


class Declared(NamedTuple):
    """The plant with its noise removed, so that `modes` are exact and the cost exactly blind.

    The modes' shape is known to `tolerance` times `unit`, which has an entry for each state.
    `moved` lists the eigenvalues that were put at the origin, and `shares` says by how much of
    their size the rows of each matrix have changed. Modes beyond the first `declared` are the
    controller's own, and hold no noise.
    """

    plant: Plant
    modes: Modes
    unit: Matrix
    tolerance: float
    moved: str
    shares: dict[str, float]
    declared: int

    def made_blind(self, name: str, rows: Matrix) -> tuple[Matrix, "Declared"]:
        """Make exactly blind each row that sees the modes only within their error bars."""
        basis = self.modes.basis
        seen = without_rounding(rows @ basis, np.abs(rows) @ np.abs(basis))
        bars = self.tolerance * np.abs(rows) @ self.unit
        seen *= np.abs(seen).max(axis=1, keepdims=True, initial=0.0) <= bars[:, None]
        seen *= ~seen[:, self.declared :].any(axis=1, keepdims=True)
        if not seen.any():
            return rows, self
        blind = blinded(rows, basis, seen)
        share = share_changed(rows * self.unit, blind * self.unit)
        return blind, self._replace(shares=self.shares | {name: share})

    @property
    def notes(self) -> list[str]:
        changed = [f"{name} by {x:.1g}" for name, x in self.shares.items() if x > ROUNDING]
        parts = [f"takes the eigenvalue {self.moved} of A for 0"] * bool(self.moved)
        parts += [f"changes {', '.join(changed)} of a row's size, as noise"] * bool(changed)
        return [f"free_modes {', and '.join(parts)}"] * bool(parts)


class _Shape(NamedTuple):
    """A direction that A all but annuls, out of `among` such, and the error of each entry."""

    direction: Matrix
    error: Matrix
    among: int
    exact: bool


def declared_modes(
    plant: Plant, count: int, Cz: Matrix | None, fed_back: Matrix, names: list[str]
) -> Declared:
    """Raises InputError if A has too few modes at the origin, or the cost sees one.

    If the cost ignores more modes than are declared, those are taken that `fed_back` sees least.
    """
    if not count:
        return Declared(plant, Modes.none(plant.n), np.ones(plant.n), EXACT, "", {}, 0)
    if count >= plant.n:
        raise InputError(f"free_modes is {count}, but the plant has only {plant.n} states")
    poles = np.array(sorted(np.linalg.eigvals(plant.A), key=abs), dtype=complex)
    speeds = np.abs(poles)
    pace = float(np.median(speeds[speeds >= _APART**3 * speeds[-1]])) or 1.0
    unit = _own_units(plant, pace)
    scaled = plant.in_units(unit)
    cost = scaled.W[:, : plant.n] if Cz is None else np.vstack([scaled.Q, Cz * unit])
    search = _Search(scaled, cost, fed_back * unit, pace)
    shapes = [shape for _ in range(count) if (shape := search.take(poles))]
    if len(shapes) < count and search.seen is not None:
        shown = np.abs(search.seen) * (scaled.Q.diagonal() > 0)
        listed = ", ".join(names[i] for i in np.flatnonzero(shown >= 0.3 * shown.max())[:8])
        raise InputError(
            f"{'Q' if Cz is None else 'Cz'} sees a free mode, through {listed}, so J grows as the "
            "mode drifts. Weight only differences of those states, or lower free_modes and feed "
            "the mode back"
        )
    reach = max([count] + [k + shape.among for k, shape in enumerate(shapes) if not shape.exact])
    exact = all(shape.exact for shape in shapes)
    if len(shapes) < count or not (exact or _at_origin(poles, reach, pace)):
        raise InputError(
            f"free_modes is {count}, but A has fewer modes at the origin: its slowest eigenvalues "
            f"are {_listed(poles[: count + 2])}, and no more than noise in A is ever moved. "
            "Lower free_modes, or correct A"
        )
    V = np.column_stack([shape.direction for shape in shapes])
    error, size = np.max([shape.error for shape in shapes], axis=0), np.abs(V).max(axis=1)
    tolerance = float((error * size).max())
    error = np.maximum(error, tolerance * size)
    moved, rate, shares = _made_exact(scaled, V, search.pivots, error)
    return Declared(
        moved.in_units(1 / unit),
        Modes(V * unit[:, None], rate),
        unit * error / tolerance,
        tolerance,
        "" if exact and shares["A"] <= ROUNDING else _listed(_cluster(poles, reach)),
        shares,
        count,
    )


def _listed(poles: ComplexArray) -> str:
    return ", ".join(dict.fromkeys(map(pole_text, poles)))


def _own_units(plant: Plant, pace: float) -> Matrix:
    """Units for the states that give the same scaled plant, whatever units it came in.

    A state's unit is how far the noise, or an input, moves it when each has the same cost. That
    follows the strongest path, so stray entries of A do not count. A state that nothing moves
    takes the unit that brings its couplings nearest to `pace`.
    """
    from scipy.linalg import lapack

    drives, noises = np.hstack([plant.Bw, plant.B]), plant.Bw.shape[1]
    moved = np.zeros(drives.shape)
    start = lapack.dgebal(plant.A, scale=1, permute=0)[3]
    A = plant.in_units(start).A
    for s in pace * (0.6 + 0.8j) * np.array(_PROBES):
        response = np.linalg.solve(np.eye(plant.n) - A / s, drives / start[:, None])
        moved = np.maximum(moved, np.abs(response) * start[:, None])
    moved = np.column_stack([moved[:, :noises].max(axis=1), moved[:, noises:]])
    costs = np.sqrt(np.abs(plant.Q.diagonal()) @ moved**2)
    unit = (moved / np.where(costs > 0, costs, 1.0)).max(axis=1)
    linked = plant.A != 0
    reached = drives.any(axis=1)
    while (further := reached | linked[:, reached].any(axis=1)).sum() > reached.sum():
        reached = further
    reached &= unit > 0
    scale, rest = np.log(np.where(reached, unit, 1.0)), np.flatnonzero(~reached)
    logs, both = np.log(np.where(linked, np.abs(plant.A) / pace, 1.0)), 1.0 * linked + linked.T
    normal = np.diag(both.sum(axis=1) + EXACT) - both
    pull = logs.sum(axis=1) - logs.sum(axis=0) - normal @ scale
    scale[rest] = np.linalg.solve(normal[np.ix_(rest, rest)], pull[rest])
    return np.asarray(2 ** np.round(scale / np.log(2)))  # so that scaling rounds nothing


class _Search:
    """Takes one mode at a time, and goes on in the states relative to it, which finds chains."""

    def __init__(self, plant: Plant, cost: Matrix, fed_back: Matrix, pace: float) -> None:
        self._Q, self._cost, self._fed_back, self._pace = plant.Q, cost, fed_back, pace
        self._A, self._terms, self._left = plant.A, np.abs(plant.A), np.arange(plant.n)
        self._error: Matrix = np.zeros(plant.n)
        self.pivots: list[int] = []
        self.seen: Matrix | None = None  # a mode at the origin that the cost saw

    def take(self, poles: ComplexArray) -> _Shape | None:
        """A slow mode that decays need be no noise: to let it drift errs on the safe side."""
        slowest = complex(poles[len(self.pivots)])
        for shift in [0.0] + [slowest.real] * (slowest.real < 0 and not slowest.imag):
            for shape in self._candidates(shift):
                if self._is_ignored(shape):
                    self._factor_out(shape)
                    return shape._replace(exact=shape.exact and not shift)
                if not shift or _at_origin(poles, len(self.pivots) + 1, self._pace):
                    self.seen = shape.direction
        return None

    def _candidates(self, shift: float) -> Iterator[_Shape]:
        """The least seen of the directions that A annuls exactly, and then of the noisier ones."""
        n = len(self._left)
        rows = self._terms.sum(axis=1, keepdims=True) + self._pace
        left, singular, right = np.linalg.svd((self._A - shift * np.eye(n)) / rows)
        terms = (np.abs(left) * (self._terms / rows @ np.abs(right.T))).sum(axis=0)
        noise = singular <= np.maximum(_CANCELLED * terms, _SINGLE)
        levels = np.maximum(_SAFETY * singular, ROUNDING)
        for rank in range(n - 1, -1, -1):
            if not noise[rank]:
                return
            if rank and noise[rank - 1] and singular[rank - 1] <= levels[rank]:
                continue  # the two cannot be told apart
            exact = bool(singular[rank] <= ROUNDING * terms[rank] + n * EPS)
            share = max(_SAFETY * singular[rank] / max(terms[rank], EPS), _SINGLE) * (not exact)
            inverse = np.abs(right[:rank].T / singular[:rank] @ left[:, :rank].T)
            size = np.linalg.norm(right[rank:], axis=0)
            by_row = levels[rank] + min(share, _WIDEST) * self._terms / rows @ size
            bars, space = np.zeros(len(self._Q)), np.zeros((len(self._Q), n - rank))
            bars[self._left] = (levels[rank] + np.sqrt(inverse**2 @ by_row**2)) / size.max()
            space[self._left] = right[rank:].T
            error = self._error + np.minimum(bars, _WIDEST)
            direction = self._least_seen(space, error)
            stray = np.abs(direction) <= np.maximum(error, np.minimum(bars, _STRAY))
            error = np.maximum(error, np.abs(direction) * np.where(stray, 1.0, _SINGLE))
            direction = self._tuned(np.where(stray, 0.0, direction), error)
            yield _Shape(direction, error, n - rank, exact)

    def _tuned(self, direction: Matrix, error: Matrix) -> Matrix:
        """Moved within its error bars to where the cost ignores it, to spare the cost a change."""
        slack = error * (direction != 0) * (np.arange(len(error)) != np.argmax(np.abs(direction)))
        bars = np.abs(self._cost) @ error
        rows = self._cost[bars > 0] / bars[bars > 0, None]
        seen = without_rounding(rows @ direction, np.abs(rows) @ np.abs(direction))
        step = np.linalg.lstsq(rows * slack, seen, rcond=EPS**0.5)[0] if seen.any() else 0 * slack
        return np.asarray(direction - slack * step) if np.abs(step).max() <= 1 else direction

    def _least_seen(self, space: Matrix, error: Matrix) -> Matrix:
        for rows in (self._cost, self._fed_back):
            bars = np.abs(rows) @ np.maximum(error, _SINGLE * np.abs(space).max(axis=1))
            view = rows[bars > 0] @ space / bars[bars > 0, None]
            square = np.pad(view, ((0, space.shape[1]), (0, 0)))
            _, singular, right = np.linalg.svd(square, full_matrices=False)
            space = space @ right[min(np.count_nonzero(singular > 1), len(right) - 1) :].T
        return np.asarray(space[:, -1] / space[np.argmax(np.abs(space[:, -1])), -1])

    def _is_ignored(self, shape: _Shape) -> bool:
        """Row by row, so that no large weight hides a small one, and then as a whole."""
        v, error, Q = shape.direction, shape.error, self._Q
        by_rows = np.abs(self._cost @ v) <= np.abs(self._cost) @ error
        return bool(by_rows.all() and v @ Q @ v <= error @ np.abs(Q) @ error)

    def _factor_out(self, shape: _Shape) -> None:
        v = shape.direction[self._left]
        pivot = int(np.argmax(np.abs(v)))
        rest = np.arange(len(v)) != pivot
        self._A = (self._A - np.outer(v, self._A[pivot]))[rest][:, rest]
        self._terms = (self._terms + np.outer(np.abs(v), self._terms[pivot]))[rest][:, rest]
        self.pivots.append(int(self._left[pivot]))
        self._left, self._error = self._left[rest], shape.error


def _at_origin(poles: ComplexArray, count: int, pace: float) -> bool:
    """Whether so many of the slowest poles stand well apart from the others.

    Noise splits a double eigenvalue far more than it moves their sum, so the sum shows growth.
    """
    near = _cluster(poles, count)
    if len(near) == len(poles):  # a chain of integrators has no pace of its own to compare with
        return bool(abs(poles.sum()) <= _APART * pace)
    slowest, following = abs(poles[count - 1]), abs(poles[len(near)])
    return bool(slowest <= _APART * following and near.sum().real <= _GROWING * following)


def _cluster(poles: ComplexArray, count: int) -> ComplexArray:
    """The slowest poles, with any of like size, such as the twin of a double one."""
    return np.asarray(poles[np.abs(poles) <= 10 * abs(poles[count - 1])])


def _made_exact(
    plant: Plant, V: Matrix, pivots: list[int], error: Matrix
) -> tuple[Plant, Matrix, dict[str, float]]:
    """The plant with A V = V rate and W V = 0, that rate, and by how much A and W have changed."""
    A, inverse = plant.A.copy(), np.linalg.inv(V[pivots])
    rate = np.triu(inverse @ A[pivots] @ V, 1)
    rate[np.abs(rate) <= (np.abs(inverse) @ np.abs(A[pivots]) @ error)[:, None]] = 0.0
    A[:, pivots] -= without_rounding(A @ V - V @ rate, np.abs(A) @ np.abs(V)) @ inverse
    W, both = plant.W, np.pad(V, ((0, plant.m), (0, 0)))
    if without_rounding(W @ both, np.abs(W) @ np.abs(both)).any():
        size = np.sqrt(np.abs(W.diagonal()))
        blind = np.eye(len(W)) - both @ np.linalg.pinv(size[:, None] * both, rcond=EPS**0.5) * size
        W = blind.T @ W @ blind
    shares = {"A": share_changed(plant.A, A), "the cost": share_changed(plant.W, W)}
    return replace(plant, A=A, W=(W + W.T) / 2), rate, shares
