"""The terms of the objective: the cost, and one with its gradient for each requirement."""

from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.costs import EveryModel, MeanCost
from codesign.synthesis.direct.terms.delayed import Resolvent
from codesign.synthesis.direct.terms.table import terms_for
from codesign.synthesis.direct.terms.term import Penalty, Score, Term

__all__ = [
    "Candidate",
    "EveryModel",
    "MeanCost",
    "Penalty",
    "Resolvent",
    "Score",
    "Term",
    "terms_for",
]
