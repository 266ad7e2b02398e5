"""What the two SDPs share: their input, their answer, and their building blocks in cvxpy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from codesign.base import Mask, Matrix
from codesign.model import Controller
from codesign.synthesis.paper.options import PaperOptions
from codesign.synthesis.paper.sdp.anchor import Anchor
from codesign.synthesis.paper.sdp.limits import Interval
from codesign.synthesis.paper.sdp.solver import SolverEffort, SolverReport

if TYPE_CHECKING:
    import cvxpy as cp

# Tuned: the inequality is tightened by this many solver tolerances, so that it holds strictly.
_MARGIN = 2.0
NOISE = 0.05  # tuned: the share of a step by which the solver may miss its start or its end


@dataclass(frozen=True, eq=False)
class StepRequest:
    """One SDP to solve. `interval` bounds its delay variable, and includes the trust radius.

    That variable is (omega - omega*) / omega* for P1_o1, and c - c* for P1_o2. `toward` is the
    end of the interval that the step should go to, and `credit` what the objective earns for each
    unit of the way: zero, unless J rises on that side. `radius` is zeta_2 or beta, as a share of
    the norm of P* or L*, for the paper's norm bounds; None asks for the Schur bound. Only the
    `free` entries of the gain change, and Theta is ADMM's dual.
    """

    anchor: Anchor
    free: Mask
    Theta: Matrix
    interval: Interval
    toward: float
    credit: float
    radius: float | None
    options: PaperOptions
    effort: SolverEffort

    @property
    def size(self) -> float:
        """The variables are divided by this, so that the solver sees a step of order 1."""
        return abs(self.toward)

    @property
    def margin(self) -> float:
        return _MARGIN * self.options.solver_tolerance

    @property
    def pull(self) -> float:
        """The credit, as a slope in the delay variable."""
        return self.credit * self.toward / self.size


@dataclass(frozen=True, eq=False)
class Proposal:
    """An SDP's answer, in the anchor's units but for `controller`.

    `gramian` is the new P or L, and `change` the value of the delay variable. The residuals are
    largest eigenvalues: of the SDP's own inequality, and of the exact new loop's.
    """

    controller: Controller
    dZ: Matrix
    change: float
    gramian: Matrix
    lmi_residual: float
    lyapunov_residual: float
    radius_used: float


Answer = tuple[SolverReport, Proposal | None]


class GainChange:
    """The variable Delta K on the free entries, over the step's size, and the proximal term."""

    def __init__(self, request: StepRequest) -> None:
        import cvxpy as cp
        from scipy import sparse

        self._request, anchor, free = request, request.anchor, request.free
        self._entries = z = cp.Variable(int(free.sum()))

        def part(mask: Mask) -> "cp.Expression":
            values = (anchor.gain_unit * mask)[free]
            places = np.flatnonzero(free), np.arange(z.size)
            spread = sparse.csc_array((values, places), shape=(free.size, z.size))
            return cp.reshape(cp.Constant(spread) @ z, free.shape, order="C")

        self.Kd, self.Ko = part(anchor.local), part(~anchor.local)
        self.C = self.Kd @ anchor.lifted.N_d.T + self.Ko @ anchor.lifted.N_o.T
        # An m x 2n block with the singular values of Delta C, for the norms.
        taps = np.hstack([anchor.lifted.N_d, anchor.lifted.N_o])
        self.C_block = cp.hstack([self.Kd, self.Ko]) @ root(taps.T @ taps)
        # rho/2 |K - U*|^2 with U* = K* - Theta / rho, less its value at K*.
        squares = request.options.rho * request.size / 2 * cp.sum_squares(z)
        self.proximal = (request.Theta[free] @ z + squares) / anchor.J_unit

    def value(self) -> Matrix:
        dZ = np.zeros(self._request.free.shape)
        dZ[self._request.free] = self._request.size * self._entries.value
        return dZ


def negative_with_squares(
    linear: "cp.Expression", factors: "list[cp.Expression]", margin: float
) -> "cp.Constraint":
    """linear + sum(G G') <= -margin I, as one LMI by the Schur complement."""
    import cvxpy as cp

    corner = linear + margin * np.eye(linear.shape[0])
    if not factors:
        return corner << 0
    G = cp.hstack(factors)
    return cp.bmat([[corner, G], [G.T, -np.eye(G.shape[1])]]) << 0


def within(X: "cp.Expression", radius: float) -> "list[cp.Constraint]":
    """|X| <= radius for a symmetric X: two LMIs of half the size that a general norm needs."""
    bound = radius * np.eye(X.shape[0])
    return [X << bound, X >> -bound]


def residual_of(linear: "cp.Expression", factors: "list[cp.Expression]") -> float:
    """The largest eigenvalue of linear + sum(G G') at the answer."""
    return largest_eigenvalue(value_of(linear) + sum(value_of(G) @ value_of(G).T for G in factors))


def value_of(expression: "cp.Expression") -> Matrix:
    return np.asarray(expression.value, dtype=float)


def largest_eigenvalue(X: Matrix) -> float:
    return float(np.linalg.eigvalsh((X + X.T) / 2)[-1])


def spectral_norm(X: Matrix) -> float:
    return float(np.linalg.norm(X, 2))


def root(X: Matrix) -> Matrix:
    """The symmetric square root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(X)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)


def balance(X: Matrix, Y: Matrix, weight: Matrix) -> float:
    """The s for which (sX + Y/s)(sX + Y/s)' adds least to Tr(weight ...)."""
    x, y = float(np.vdot(X, weight @ X)), float(np.vdot(Y, weight @ Y))
    return float((y / x) ** 0.25) if x > 0 and y > 0 else 1.0
