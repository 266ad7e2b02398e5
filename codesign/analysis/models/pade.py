"""The Pade cascade: a rational model of the loop that converges far faster than J_N."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from codesign.analysis.models.feedback import FeedbackModel, ModelGradient
from codesign.base import (
    MAX_MODEL_STATES,
    MAX_ORDER,
    ComplexArray,
    Indices,
    Matrix,
    read_only,
    require_at_most,
    whole_number,
)
from codesign.model import Loop, Modes, Plant

_AS_EXACT = 1e-11  # chosen: far below the tolerance of any margin


def _couplings(order: int) -> Matrix:
    index = np.arange(order - 1.0)
    return np.asarray(0.5 / np.sqrt((2 * index + 1) * (2 * index + 3)))


@lru_cache(maxsize=32)
def _all_pass(order: int) -> Matrix:
    """F such that (F, F[:, 0], F[0], 1 + F[0, 0]) realises the Pade approximant of exp(-s).

    It is the inverse of a tridiagonal matrix, and well conditioned where the polynomials are not.
    """
    T = np.diag(_couplings(order), 1) - np.diag(_couplings(order), -1)
    T[0, 0] = -0.5
    return read_only(np.linalg.inv(T))


def pade_factor(s: ComplexArray, order: int) -> ComplexArray:
    """The (order, order) approximant of exp(-s), as a continued fraction."""
    rest = np.ones_like(s)
    for coupling in _couplings(order)[::-1]:
        rest = 1 + (coupling * s) ** 2 / rest
    return np.asarray((rest - s / 2) / (rest + s / 2), dtype=complex)


class _Stage(NamedTuple):
    """These `taps` join their inputs' signals, and then the `lined` inputs pass an all-pass each.

    `states` has a row for each order and a column for each line. `outwards` says of each line how
    much it lengthens with tau_c, and `unlined` whether a line of length 0 would.
    """

    taps: Indices
    lined: Indices
    lengths: Matrix
    states: Indices
    outwards: Matrix
    unlined: bool


def _stages(loop: Loop, order: int, shortest: float) -> list[_Stage]:
    """Each input's taps lie along one chain of lines, the longest delay first and tau_d last."""
    offset = loop.remote * loop.tau_c + loop.extra
    sequence = np.lexsort((loop.remote, offset, loop.inputs))
    rank = np.arange(len(sequence)) - np.searchsorted(loop.inputs, loop.inputs)
    steps = np.array([offset, loop.remote])[:, sequence]
    steps[:, 1:] -= steps[:, :-1] * (rank[1:] > 0)
    depth, used = int(rank.max(initial=-1)) + 1, loop.inputs[rank == 0]
    levels = [
        (sequence[at], loop.inputs[at], *steps[:, at]) for at in rank == np.c_[depth - 1 : -1 : -1]
    ]
    levels.append((sequence[:0], used, np.full(len(used), loop.tau_d), np.zeros(len(used))))
    stages, first = [], loop.plant.n
    for taps, inputs, lengths, outwards in levels:
        long = lengths > shortest
        # Many short lines share the order, or the model would outgrow what it adds.
        share = 1.0 if depth <= 2 else lengths.max() / (loop.longest or 1.0)
        shape = max(math.ceil(share * order), 1), int(long.sum())
        states = np.arange(first, first := first + math.prod(shape)).reshape(shape)
        unlined = bool(outwards[~long].any())
        stages.append(_Stage(taps, inputs[long], lengths[long], states, outwards[long], unlined))
    require_at_most(f"the size of the model of order {order}", first, MAX_MODEL_STATES)
    return stages


def _lines(loop: Loop, stages: list[_Stage]) -> tuple[Matrix, Matrix]:
    """The model's A with the rows of the all-passes filled, and the signal -u that they give."""
    n = loop.plant.n
    size = n + sum(stage.states.size for stage in stages)
    A, signal = np.zeros((size, size)), np.zeros((loop.plant.m, size))
    for taps, lined, lengths, states, *_ in stages:
        signal[loop.inputs[taps], :n] += loop.rows[taps]
        if len(lined):
            F = _all_pass(len(states))
            A[states] = (F[:, :1] / lengths)[:, :, None] * signal[lined]
            A[states[:, None], states] = F[:, :, None] / lengths
            signal[lined] *= 1 + F[0, 0]
            signal[lined, states] = F[:1].T
    return A, signal


def _factors(loop: Loop, stages: list[_Stage], s: ComplexArray) -> ComplexArray:
    chain = np.ones((len(s), loop.plant.m), dtype=complex)
    factors = np.empty((len(s), len(loop.inputs)), dtype=complex)
    for taps, lined, lengths, states, *_ in reversed(stages):
        if len(lined):
            distinct = lengths[:1] if (lengths == lengths[0]).all() else lengths
            chain[:, lined] *= pade_factor(s[:, None] * distinct, len(states))
        factors[:, taps] = chain[:, loop.inputs[taps]]
    return factors


def pade_factors(loop: Loop, order: int) -> Callable[[ComplexArray], ComplexArray]:
    """`PadeModel.factors`, without the model."""
    return partial(_factors, loop, _stages(loop, order, 0.0))


def pade_eigenvalues(loop: Loop, order: int, shortest: float) -> ComplexArray:
    """`PadeModel.eigenvalues` of a loop with no free modes, in half the time and less memory."""
    (A, signal), n = _lines(loop, _stages(loop, order, shortest)), loop.plant.n
    A[:n] = -loop.plant.B @ signal
    A[:n, :n] += loop.plant.A
    return np.asarray(np.linalg.eigvals(A), dtype=complex)


def with_rational_dead_times(loop: Loop, omega: float) -> Loop | None:
    """The loop with its dead times as all-passes in the plant, which are exact up to omega.

    Only its roots mean anything. None if that takes too high an order.
    """
    if not loop.dead.any():
        return loop
    lines, line = np.unique([loop.inputs, loop.dead], axis=1, return_inverse=True)
    A, B = loop.plant.A, loop.plant.B[:, lines[0].astype(np.intp)]
    for place, dead in enumerate(lines[1]):
        if not dead:
            continue
        s = np.array([1j * omega * dead])
        errors = (abs(pade_factor(s, k) - np.exp(-s))[0] for k in range(1, MAX_ORDER + 1))
        order = next((k for k, error in enumerate(errors, 1) if error <= _AS_EXACT), 0)
        if not order or len(A) + order > MAX_MODEL_STATES:
            return None
        F, entry = _all_pass(order), B[:, [place]]
        A = np.block([[A, entry @ F[:1]], [np.zeros((order, len(A))), F / dead]])
        B = np.pad(B, ((0, order), (0, 0)))
        B[:, place] = np.append((1 + F[0, 0]) * entry, F[:, 0] / dead)
    plant = Plant(A, B, B, np.zeros((sum(B.shape),) * 2))
    rows, line = np.pad(loop.rows, ((0, 0), (0, len(A) - loop.plant.n))), line.ravel()
    lined = Loop(
        plant, rows, line, loop.remote, loop.extra - loop.dead, loop.tau_d, loop.tau_o,
        Modes.none(len(A)), 0 * loop.dead,
    )  # fmt: skip
    return lined.with_taps(np.argsort(line, kind="stable"))


class PadeModel(FeedbackModel):
    """The loop with an all-pass for each stretch of delay between one tap and the next.

    With two delays, u(t) = -v(t - tau_d), and v has the remote taps after a further tau_c. A delay
    of at most `shortest` is left out. `discount` moves every eigenvalue left by that much.
    """

    def __init__(
        self, loop: Loop, order: int, *, shortest: float = 0.0, discount: float = 0.0
    ) -> None:
        order = whole_number("the Pade order", order, least=1, most=MAX_ORDER)
        self._stages = _stages(loop, order, shortest)
        super().__init__(loop, *_lines(loop, self._stages), discount)

    def factors(self, s: ComplexArray) -> ComplexArray:
        """What this model has in place of exp(-s delay), with a column for each tap."""
        return _factors(self.loop, self._stages, s)

    def gradient(self) -> ModelGradient:
        """For a stable model. A delay that has no states gives NaN."""
        loop, n = self.loop, self.loop.plant.n
        by_A, by_C = self.sensitivities
        by_signal, by_rows = by_C[:, :n].copy(), np.empty_like(loop.rows)
        by_speed = np.einsum("ij,ij->i", by_A, self.undiscounted)
        by_tau_d = math.nan if len(loop.inputs) else 0.0
        by_tau_c = 0.0
        for stage in reversed(self._stages):
            taps, lined, lengths, states, outwards, unlined = stage
            if len(lined):
                F = _all_pass(len(states))
                pulled = np.einsum("kl,kln->ln", F[:, :1] / lengths, by_A[states, :n])
                by_signal[lined] = (1 + F[0, 0]) * by_signal[lined] + pulled
                by_length = -by_speed[states].sum(axis=0) / lengths
                by_tau_c += float(by_length @ outwards)
                if stage is self._stages[-1]:
                    by_tau_d = float(by_length.sum())
            by_tau_c = math.nan if unlined else by_tau_c
            by_rows[taps] = by_signal[loop.inputs[taps]]
        return ModelGradient(by_rows, by_tau_d, by_tau_c)
