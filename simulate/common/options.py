"""The checked options of a run."""

from dataclasses import dataclass

from codesign.errors import InputError
from simulate.results import Engine

SET_UP_SHARE = 0.85  # chosen share of the time limit; the rest is kept for the paths
BIAS_SHARE = 0.9  # chosen share of rtol; the rest is kept for the sampling error


@dataclass(frozen=True)
class Options:
    """None stands for the estimator's own choice."""

    rtol: float
    seed: int = 0
    step: float | None = None
    burn_in: float | None = None
    horizon: float | None = None
    paths: int | None = None
    plain_rtol: float | None = None
    plain_work: float = 1.0


def checked_engine(engine: str, packets: object = None) -> Engine:
    if not isinstance(engine, str) or engine not in list(Engine):
        raise InputError(f"engine must be {' or '.join(Engine)}, found {engine!r}")
    if packets is not None and engine != Engine.NATIVE:
        raise InputError(
            f"the {engine} engine cannot handle packets: leave the engine to its default, or "
            "leave out [packets] to simulate the ideal loop"
        )
    return Engine(engine)
