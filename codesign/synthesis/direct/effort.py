"""Work limits of the search. They follow the problem's size, never the clock, so a run repeats."""

import math
from dataclasses import dataclass, replace

from codesign.model import Problem


@dataclass(frozen=True)
class Effort:
    """All tuned."""

    levels: int  # SDN link counts on the front
    fill: int  # further counts, between those, that may be added from the best design down
    trials: int  # moves that may fail at one level
    doubt: float  # a move is tried if its forecast rise in log J is below this
    steps: int  # of one descent
    both_ends: bool = False  # whether the sparse end has a search of its own
    slack: float = 0.0  # a descent's tolerance, over the root of its gap to the best in log J
    stepping_stones: bool = False  # whether points that lose to sparser ones go uncertified
    stride: float = 0.75  # the share of its LAN links that the next, stripped design keeps
    reach: float = math.inf  # stripping ends this far above the best design, in log J
    revisit: float = math.inf  # and thinning, which a limit makes slow where J is high

    def for_starts(self) -> "Effort":
        """Only the best design is wanted, and the best without SDN links."""
        return replace(self, reach=0.05)

    @classmethod
    def for_problem(cls, problem: Problem) -> "Effort":
        plant = problem.open_loop.plant
        states = plant.n + 4 * plant.m  # of the first model
        limited = bool(problem.requirements.on_robustness)  # each step is dearer, and gains less
        if states <= 30:
            return cls(levels=40, fill=60, trials=8, doubt=2e-2, steps=150)
        if states <= 80:
            slack = 2e-3 if limited or problem.packets or problem.points else 0.0
            return cls(levels=24, fill=48, trials=2, doubt=0.0, steps=80, slack=slack)
        levels, trials = (12, 0) if limited else (24, 1)
        return replace(
            cls(levels, 0, trials, doubt=-2e-4, steps=40, both_ends=True, slack=3.5e-3),
            # Only the gate tells which outages to watch.
            stepping_stones=not problem.requirements.survive,
            stride=0.6,
            reach=math.log(2) if limited else math.inf,
            revisit=math.log(1.2) if limited else math.inf,
        )


def link_levels(most: int, least: int, count: int) -> list[int]:
    """About `count` link counts from `most` down to `least`, closest together at the sparse end."""
    if most - least < count:
        return list(range(most, least - 1, -1))
    levels = [0]
    while levels[-1] < most - least:
        left, last = max(count - len(levels), 1), levels[-1]
        ratio = ((most - least) / max(last, 1)) ** (1 / left)
        levels.append(min(max(last + 1, round(last * ratio)), most - least))
    return [least + level for level in reversed(levels)]
