"""One row of a verification, with a verdict and what to do next."""

from dataclasses import dataclass, replace

from codesign.cases import Basis, Quantity
from validate.verdict import Verdict


@dataclass(frozen=True)
class Check:
    """`value` is known to within `uncertainty`, and is held to `reference` within `tolerance`.

    All four are in the value's own unit. `advice` is empty for a pass, unless its `basis` is not
    exact. A check that is not `binding` plays no part in the verdict, and an `ideal` one is about
    the loop without its packets. `name` is for people, and `id` for programs.
    """

    name: str
    value: float
    uncertainty: float
    reference: float
    tolerance: float
    verdict: Verdict
    advice: str
    binding: bool = True
    id: str = ""
    basis: Basis = Basis.EXACT
    ideal: bool = False

    def of_the_ideal_loop(self, *, binding: bool) -> "Check":
        advice = self.advice and f"With constant delays and no packets: {self.advice}"
        name = f"{self.name} (ideal loop)"
        return replace(self, name=name, advice=advice, binding=self.binding and binding, ideal=True)


def bound(
    id: str,
    name: str,
    quantity: Quantity,
    reference: float,
    advice: str,
    *,
    upper: bool,
    tolerance: float = 0.0,
) -> Check:
    """A check that the quantity is at most, or at least, the reference."""
    holds = quantity.holds(reference + (tolerance if upper else -tolerance), upper=upper)
    name += " (simulated)" if quantity.basis is Basis.SIMULATED else ""
    advice = "" if holds else "It cannot be told whether this holds. " * (holds is None) + advice
    advice = f"{advice} {quantity.scope}".strip()
    figures = quantity.value, quantity.error, reference, tolerance
    return Check(name, *figures, Verdict.of(holds), advice, id=id, basis=quantity.basis)
