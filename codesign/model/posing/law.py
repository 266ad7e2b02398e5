"""A digital controller, and the part of it that one link or one node runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from codesign.base import EPS, Indices, Mask, Matrix
from codesign.errors import InputError
from codesign.model.modes import EXACT
from codesign.model.posing.realisation import Realisation, block_diagonal, hidden_poles, minimal

if TYPE_CHECKING:
    from codesign.model.open_loop import OpenLoop

_IMPLICIT = {"tustin": 0.5, "backward": 1.0}  # the weight of the newer end of a step


class Part(NamedTuple):
    """A discrete system from the samples `reads`, whose guess of them is `H` times its state."""

    system: Realisation
    H: Matrix
    reads: Indices


@dataclass(frozen=True, eq=False)
class Law:
    """The signals of `front` are sampled, and pass the filters `bank` and then the controller.

    That is the gain, with `own`, its states, and `derivative` beside it. With a `method` they
    are continuous and run in that discrete form. Without one `own` is discrete, and `bank` does
    nothing. `guess` is Hk, or zeros unless missing samples are predicted. `no_ideal` says why
    there is no loop with constant delays, if there is none.
    """

    front: "OpenLoop"
    method: str | None
    bank: Realisation
    own: Realisation
    derivative: Matrix
    guess: Matrix
    no_ideal: str

    @property
    def signals(self) -> int:
        """The columns of K. Further columns of a gain deliver `own` and `derivative`."""
        return len(self.bank.C) * len(self.front.C)

    def part(self, K: Matrix, factors: Matrix, drives: Indices, period: float) -> Part:
        """The least system for these inputs. `K` has their rows, with zeros for other links.

        `factors`, of the same shape, is what multiplies the dynamics from each signal to each.
        """
        if not factors.any():
            reads = np.flatnonzero(self._by_filter(K).any(axis=(0, 1)))
            system = self.static(K, reads, period)
            return least(Part(system, np.zeros((len(reads), len(system.A))), reads))
        A, B, C, _ = self.own
        by_input = factors[np.arange(len(K)), np.argmax(factors != 0, axis=1)]
        own = Realisation(A, B * factors.any(axis=0), by_input[:, None] * C[drives], K)
        reads = np.arange(len(self.front.C))
        if self.method is None:
            return least(Part(own, self.guess, reads))
        if self.guess.any():  # by zoh and with no filters, so the states are still the user's
            return least(Part(discretised(own, period, self.method), self.guess, reads))
        system = discretised(minimal(self.bank.on_each(len(reads)).then(own)), period, self.method)
        if (derivative := factors * self.derivative[drives]).any():
            system = _with_differences(system, derivative, period, self.method)
        return least(Part(system, np.zeros((len(reads), len(system.A))), reads))

    def _by_filter(self, K: Matrix) -> Matrix:
        """With an axis for the filters, the inputs and the samples."""
        return K.reshape(len(K), len(self.bank.C), -1).swapaxes(0, 1)

    def static(self, K: Matrix, reads: Indices, period: float) -> Realisation:
        """A gain with the filters on each sample or, if those are more, on each input.

        Its size does not depend on K, and its B, C and D are linear in K.
        """
        A, B, C, D = discretised(self.bank, period, self.method) if self.method else self.bank
        gains = self._by_filter(K)[:, :, reads]
        direct, one = np.tensordot(D[:, 0], gains, 1), np.eye(min(len(K), len(reads)))
        weighted = np.tensordot(C.T, gains, 1)
        if len(reads) <= len(K):
            shown = weighted.swapaxes(0, 1).reshape(len(K), len(A) * len(reads))
            return Realisation(np.kron(A, one), np.kron(B, one), shown, direct)
        driven = weighted.reshape(len(A) * len(K), len(reads))
        return Realisation(np.kron(A.T, one), driven, np.kron(B.T, one), direct)

    def static_gradient(self, by_B: Matrix, by_C: Matrix, by_D: Matrix, period: float) -> Matrix:
        """The transpose of `static`, or a stack of them, with the reads of each filter in turn."""
        A, _, C, D = discretised(self.bank, period, self.method) if self.method else self.bank
        *stack, inputs, reads = by_D.shape
        if reads <= inputs:
            by_weighted = by_C.reshape(*stack, inputs, len(A), reads)
        else:
            by_weighted = by_B.reshape(*stack, len(A), inputs, reads).swapaxes(-3, -2)
        return (C @ by_weighted + D * by_D[..., None, :]).reshape(*stack, inputs, -1)


def discretised(system: Realisation, period: float, method: str) -> Realisation:
    """By a zero-order hold, or with s = (z - 1) / (period (a z + 1 - a)) for the weight a."""
    A, B, C, D = system
    if not (n := len(A)):
        return system
    if method == "zoh":
        from scipy.linalg import expm

        held = expm(period * np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0))))
        return Realisation(held[:n, :n], held[:n, n:], C, D)
    newer = _IMPLICIT[method] * period
    if np.abs(1 - newer * np.linalg.eigvals(A)).min() <= np.sqrt(EPS):
        raise InputError(
            f'the pole {1 / newer:g} has no form by "{method}" at the period {period:g}: '
            "shorten the period"
        )
    inverse = np.linalg.inv(np.eye(n) - newer * A)
    step = period * inverse
    return Realisation(np.eye(n) + step @ A, step @ B, C @ inverse, D + newer * C @ inverse @ B)


def _with_differences(system: Realisation, gain: Matrix, period: float, method: str) -> Realisation:
    """The system plus `gain` times the method's s."""
    newer, one = _IMPLICIT[method], np.eye(gain.shape[1])
    pole, direct = 1 - 1 / newer, gain / (newer * period)
    A, B = block_diagonal(system.A, pole * one), np.vstack([system.B, one])
    return Realisation(A, B, np.hstack([system.C, (pole - 1) * direct]), system.D + direct)


def least(part: Part) -> Part:
    """Without the states and the samples that make no difference. A minimal part stays as it is."""
    (A, B, C, D), H, reads = part
    drives = (A != 0) | (np.abs(B) @ np.abs(H) > 0)
    shown = C.any(axis=0) | (np.abs(D) @ np.abs(H)).any(axis=0)
    while (further := shown | drives[shown].any(axis=0)).sum() > shown.sum():
        shown = further
    used = B[shown].any(axis=0) | D.any(axis=0)
    A, B, C, H = A[shown][:, shown], B[shown][:, used], C[:, shown], H[used][:, shown]
    D, reads = D[:, used], reads[used]
    # Less the identity, since fast sampling leaves little else in A.
    both = Realisation(A - np.eye(len(A)), B, np.vstack([C, H]), np.zeros(0))
    if len((small := minimal(both)).A) == len(A):
        return Part(Realisation(A, B, C, D), H, reads)
    system = Realisation(small.A + np.eye(len(small.A)), small.B, small.C[: len(C)], D)
    return least(Part(system, small.C[len(C) :], reads))


def without_samples(part: Part, gone: Mask) -> Part:
    """The part as it runs when these samples never come, and its guess of each takes their place.

    A state that nothing drives any more stays put or dies out, and is dropped, unless it grows.
    """
    (A, B, C, D), H, reads = part
    A, C = A + B[:, gone] @ H[gone], C + D[:, gone] @ H[gone]
    rest = Part(Realisation(A, B[:, ~gone], C, D[:, ~gone]), H[~gone], reads[~gone])
    grows = np.abs(hidden_poles(rest.system, discrete=True)) > 1 + EXACT
    return rest if grows.any() else least(rest)
