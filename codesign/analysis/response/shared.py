"""The plant's response, kept for loops that differ only in their delays."""

import copy

import numpy as np

from codesign.analysis.response.grids import Memo
from codesign.analysis.response.schur import CostBlocks, SchurSolver
from codesign.base import ComplexArray
from codesign.model import Loop

_FEW_STATES = 24  # tuned: up to here a frequency is solved as quickly as it is looked up
_MOST_KEPT = 3  # as many as two delays need: both, a single one, and one beside an instant gain


class SharedResponses:
    """For one plant and gain. Delays that vanish or meet change the taps, and so the response."""

    def __init__(self) -> None:
        self._kept: dict[bytes, _Remembering] = {}

    def of(self, loop: Loop) -> SchurSolver:
        if loop.plant.n <= _FEW_STATES:
            return SchurSolver(loop)
        key = loop.plant.A.tobytes() + loop.rows.tobytes() + loop.inputs.tobytes()
        self._kept[key] = self._kept.pop(key) if key in self._kept else _Remembering(loop)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        response = copy.copy(self._kept[key])
        response.loop = loop
        return response


class _Remembering(SchurSolver):
    def __init__(self, loop: Loop) -> None:
        super().__init__(loop)
        solved, batch = copy.copy(self), self.batch

        def blocks(s: ComplexArray) -> ComplexArray:
            G, H, weight, cross = SchurSolver.cost_blocks(solved, s)
            return np.block([[G, H], [weight, cross]])

        self._blocks = Memo(blocks, batch)
        self._gains = Memo(
            lambda s: np.stack(SchurSolver.gains_and_slopes(solved, s), axis=1), batch
        )

    def gains(self, s: ComplexArray) -> ComplexArray:
        return self._gains(s)[:, 0] if len(s) else super().gains(s)

    def gains_and_slopes(self, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        both = self._gains(s)
        return both[:, 0], both[:, 1]

    def cost_blocks(self, s: ComplexArray) -> CostBlocks:
        both, taps, m = self._blocks(s), len(self.loop.rows), self.loop.plant.m
        upper, lower = both[:, :taps], both[:, taps:]
        return CostBlocks(upper[..., :m], upper[..., m:], lower[..., :m], lower[..., m:])
