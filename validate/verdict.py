"""The three verdicts, and how several combine."""

from collections.abc import Iterable
from enum import StrEnum


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"

    @classmethod
    def of(cls, holds: bool | None) -> "Verdict":
        return cls.INCONCLUSIVE if holds is None else cls.PASS if holds else cls.FAIL


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """A pass needs at least one verdict, and all of them passes."""
    found = set(verdicts)
    if Verdict.FAIL in found:
        return Verdict.FAIL
    return Verdict.PASS if found == {Verdict.PASS} else Verdict.INCONCLUSIVE
