"""The options of a convergence study, and the orders that it takes unasked."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from codesign.base import MAX_MODEL_STATES, MAX_ORDER, require_at_most, whole_number
from codesign.base import tolerance as checked_tolerance
from codesign.errors import InputError
from codesign.model import Plant

# All chosen.
DEFAULT_N = (4, 6, 10, 16, 24, 40, 64)
_PADE_ORDERS = (1, 2, 3, 4, 6, 8, 12)
QUICK_MODEL = 800  # states of the largest model that is built without being asked for
TOLERANCE = 1e-3
_SMALL_PLANT = 30  # states, up to which the simulation runs ten times finer by default


class StudyOptions(NamedTuple):
    orders: list[int]
    rtol: float
    seed: int
    time_limit: float
    tolerance: float = TOLERANCE
    plain_work: float = 1.0


def model_size(plant: Plant, N: int) -> int:
    return plant.n + plant.m * (N - 1)


def quick_orders(orders: Sequence[int], size: Callable[[int], int]) -> list[int]:
    """The orders whose models are quick to solve, and the first three if they can be built."""
    return [
        order
        for index, order in enumerate(orders)
        if size(order) <= (MAX_MODEL_STATES if index < 3 else max(QUICK_MODEL, 1.5 * size(1)))
    ]


def pade_orders(plant: Plant) -> list[int]:
    return quick_orders(_PADE_ORDERS, lambda order: plant.n + 2 * plant.m * order)


def checked_study_options(
    plant: Plant, N: Iterable[int] | None, rtol: float | None, seed: int
) -> tuple[list[int], float]:
    """The orders and the simulation's tolerance, with their defaults filled in."""
    whole_number("seed", seed)
    if rtol is None:
        rtol = 1e-4 if plant.n <= _SMALL_PLANT else 1e-3
    if N is None:
        N = quick_orders(DEFAULT_N, lambda order: model_size(plant, order))
    given = N if np.iterable(N) and not isinstance(N, str | bytes) else [N]
    orders = sorted({whole_number("N", order, least=2, most=MAX_ORDER) for order in given})
    if not orders:
        raise InputError("N must list at least one order")
    name = f"the size of the model at N = {orders[-1]}"
    require_at_most(name, model_size(plant, orders[-1]), MAX_MODEL_STATES)
    return orders, checked_tolerance("rtol", rtol)
