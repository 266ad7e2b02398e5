"""The plant and the weight of its cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from codesign.base import Indices, Mask, Matrix, matrix, read_only, real_array, wide_matrix
from codesign.errors import InputError
from codesign.model.fields import KEYS

# Both are chosen, as shares of a weight's largest eigenvalue.
_ROUND_OFF = 1e-10
_PRINTING_ERROR = 1e-2  # published weights, rounded to a few digits, are this far from definite


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = A x + B u + Bw w, with the cost J = E [x; u]' W [x; u].

    Shapes: A is n x n, B is n x m, Bw is n x r, and the symmetric W is [Q, cross; cross', R].
    The constructor trusts its arguments; `checked_plant` does not.
    """

    A: Matrix
    B: Matrix
    Bw: Matrix
    W: Matrix

    @property
    def n(self) -> int:
        return int(self.B.shape[0])

    @property
    def m(self) -> int:
        return int(self.B.shape[1])

    @property
    def Q(self) -> Matrix:
        return self.W[: self.n, : self.n]

    @property
    def R(self) -> Matrix:
        return self.W[self.n :, self.n :]

    @property
    def cross(self) -> Matrix:
        return self.W[: self.n, self.n :]

    def in_units(self, unit: Matrix) -> "Plant":
        """The same plant in the states x / unit."""
        column, both = unit[:, None], np.append(unit, np.ones(self.m))
        return Plant(
            self.A / column * unit, self.B / column, self.Bw / column, self.W * both * both[:, None]
        )

    def restricted(self, states: Indices | Mask, inputs: Indices | Mask) -> "Plant":
        """The plant with only these states and inputs."""
        x, u = np.arange(self.n)[states], np.arange(self.m)[inputs]
        both = np.append(x, self.n + u)
        return Plant(self.A[x][:, x], self.B[x][:, u], self.Bw[x], self.W[both][:, both])

    def with_more(self, *, noise: Matrix | None = None, weight: Matrix | None = None) -> "Plant":
        """The plant with further noise channels, or with `weight` added to Q."""
        return replace(
            self,
            Bw=self.Bw if noise is None else np.hstack([self.Bw, noise]),
            W=self.W if weight is None else self.W + np.pad(weight, (0, self.m)),
        )


def weight_of(Q: Matrix, R: Matrix, cross: Matrix | None = None) -> Matrix:
    cross = np.zeros((len(Q), len(R))) if cross is None else cross
    return read_only(np.block([[Q, cross], [cross.T, R]]))


def checked_plant(given: Mapping[str, Any], notes: list[str]) -> tuple[Plant, dict[str, Matrix]]:
    """The plant as the user wrote it, before any E, and its checked fields with their defaults."""
    for key in ("A", "B"):
        if key not in given:
            raise InputError(f"{key} is missing: a plant needs both A and B")
    A = read_only(np.atleast_2d(real_array("A", given["A"])))
    n, width = A.shape
    if n != width:
        raise InputError(f"A must be square, found {n} x {width}")
    B, Bw = matrix("B", given["B"], n), matrix("Bw", _or_default(given, "Bw"), n)
    m, by_output = B.shape[1], "Cz" in given or "Dz" in given
    W, cost = _output(given, n, m) if by_output else _weights(given, n, m, notes)
    fields = {"A": A, "B": B, "Bw": Bw} | cost
    if "E" in given:
        fields["E"] = matrix("E", given["E"], n, n)
    return Plant(A, B, Bw, W), fields


def _or_default(given: Mapping[str, Any], key: str) -> Any:
    return given.get(key, KEYS[key].default)


def _output(given: Mapping[str, Any], n: int, m: int) -> tuple[Matrix, dict[str, Matrix]]:
    if "Cz" not in given:
        raise InputError("Dz needs Cz: the output whose energy is the cost is z = Cz x + Dz u")
    if twice := [key for key in ("Q", "R", "cross_weight") if key in given]:
        raise InputError(
            f"Cz and {twice[0]} both state the cost: give either Cz and Dz, for J = E[z'z], "
            "or Q, R and cross_weight"
        )
    Cz = wide_matrix("Cz", given["Cz"], n)
    Dz = matrix("Dz", _or_default(given, "Dz"), len(Cz), m, zero_fits=True)
    output = np.hstack([Cz, Dz])
    return read_only(output.T @ output), {"Cz": Cz, "Dz": Dz}


def _weights(
    given: Mapping[str, Any], n: int, m: int, notes: list[str]
) -> tuple[Matrix, dict[str, Matrix]]:
    Q, R = (
        _weight(key, _or_default(given, key), size, notes) for key, size in (("Q", n), ("R", m))
    )
    if "cross_weight" not in given:
        return weight_of(Q, R), {"Q": Q, "R": R}
    cross = matrix("cross_weight", given["cross_weight"], n, m, zero_fits=True)
    W = weight_of(Q, R, cross)
    # In units that make the diagonal 1, or a large Q would hide a cross term too large for R.
    size = np.sqrt(np.maximum(W.diagonal(), _ROUND_OFF * np.abs(W).max() or 1.0))
    _check_definite("[Q, cross_weight; cross_weight', R]", W / size / size[:, None], notes)
    return W, {"Q": Q, "R": R, "cross_weight": cross}


def _weight(name: str, value: object, size: int, notes: list[str]) -> Matrix:
    array = real_array(name, value)
    if array.ndim == 1 or (size > 1 and array.shape in ((1, size), (size, 1))):
        if array.size != size:
            raise InputError(f"{name} as a diagonal must have {size} entries, found {array.size}")
        array = np.diag(array.ravel())
    given = matrix(name, array, size, size)
    weight = (given + given.T) / 2
    if np.abs(given - weight).max() > _ROUND_OFF * np.abs(given).max():
        notes.append(
            f"{name} is not symmetric; its symmetric part is used, which gives the same cost"
        )
    _check_definite(name, weight, notes)
    return read_only(weight)


def _check_definite(name: str, weight: Matrix, notes: list[str]) -> None:
    eigenvalues = np.linalg.eigvalsh(weight)
    least, largest = eigenvalues[0], np.abs(eigenvalues).max()
    if least < -_PRINTING_ERROR * largest:
        raise InputError(f"{name} must be positive semidefinite, found the eigenvalue {least:.3g}")
    if least < -_ROUND_OFF * largest:
        notes.append(f"{name} has the negative eigenvalue {least:.3g}; it is used as given")
