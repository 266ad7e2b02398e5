"""From the text of a problem file to a problem: its syntax, its values and its points."""

from codesign.files.problem.loading import load, problem_from_document
from codesign.files.problem.names import names_beside, names_variable
from codesign.files.problem.settings import keys_set, setting, split_pairs, with_settings
from codesign.files.problem.values import UNITS

__all__ = [
    "UNITS",
    "keys_set",
    "load",
    "names_beside",
    "names_variable",
    "problem_from_document",
    "setting",
    "split_pairs",
    "with_settings",
]
