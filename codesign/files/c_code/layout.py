"""What each node runs, and names for it that are harmless in C."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from codesign.base import Matrix, cached_property
from codesign.errors import InputError
from codesign.model import Channel, Packets, Problem, Program, SampledLoop

_LONGEST_NAME = 24  # derived: two of them and a suffix fit C99's 63 significant characters


@dataclass(frozen=True, eq=False)
class Layout:
    """Raises InputError for a controller that has no discrete form."""

    problem: Problem
    stem: str

    @cached_property
    def sampled(self) -> SampledLoop:
        problem = self.problem
        continuous = problem.dynamic or "filters" in problem.fields()
        if continuous and problem.open_loop.law is None:
            period = "" if problem.packets else ", and a period to [packets]"
            raise InputError(
                "the controller has continuous dynamics, and the discrete form that it runs in "
                f'changes the loop: add discretise = "tustin" to [controller]{period}, and '
                "verify it again"
            )
        if problem.packets is not None:
            return problem.sampled()
        quiet = np.zeros(len(problem.open_loop.C))
        any_period = Packets(1.0, Channel(), Channel(), "hold", quiet, None)
        return SampledLoop(problem.open_loop, problem.controller, any_period)

    @property
    def limits(self) -> Matrix | None:
        limits: Matrix | None = self.problem.fields().get("u_max")
        return limits

    @cached_property
    def prefix(self) -> str:
        word = _identifier(self.stem).lower()
        return word if word[:1].isalpha() else f"law_{word}".rstrip("_")

    @cached_property
    def names(self) -> dict[int, str]:
        """The start of the names of each node that has work to do."""
        working = {program.node for program in self.sampled.programs}
        working |= {route.target for route in self.sampled.routes}
        names = dict[int, str]()
        for node in sorted(working):
            word = _identifier(str(self.problem.network.nodes[node]))
            name = f"{self.prefix}_{word if word[:1].isalpha() else f'node{word}'}"
            while name.lower() in map(str.lower, names.values()):
                name += f"_{node}"
            names[node] = name
        return names

    def label(self, node: int) -> str:
        return remark(str(self.problem.network.nodes[node]))

    def running_on(self, node: int) -> list[tuple[int, Program]]:
        return [(k, each) for k, each in enumerate(self.sampled.programs) if each.node == node]

    def arriving_at(self, node: int) -> list[tuple[int, Program]]:
        """At the sensor, a program and its link have one number."""
        pairs = zip(self.sampled.programs, self.sampled.routes, strict=True)
        return [(k, program) for k, (program, route) in enumerate(pairs) if route.target == node]

    @cached_property
    def first_share(self) -> list[int]:
        """Where each link's packet starts among all the shares; and last, their number."""
        return list(accumulate((len(each.drives) for each in self.sampled.programs), initial=0))

    @cached_property
    def sample_names(self) -> list[str]:
        names, count = self.problem.names.measurements, len(self.sampled.samples)
        if "filters" not in self.problem.fields() or self.problem.fields().get("discretise"):
            return list(names)
        return [
            f"{names[j % len(names)]} after the continuous filter {j // len(names) + 1}"
            for j in range(count)
        ]


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def _identifier(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", _ascii(text)).strip("_")[:_LONGEST_NAME].rstrip("_")


def remark(text: str) -> str:
    """Text that can neither end a comment, nor join lines, nor form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:;()\[\]+=%'-]", "_", _ascii(text))[:80] or "_"
