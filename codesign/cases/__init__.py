"""One controller at every operating point, and the table of requirements that it is held to."""

from codesign.cases.assessment import Assessment, damping_band
from codesign.cases.modes import Mode, hertz
from codesign.cases.requirements import (
    REQUIREMENTS,
    Finding,
    Requirement,
    Review,
    link_name,
)

__all__ = [
    "REQUIREMENTS",
    "Assessment",
    "Finding",
    "Mode",
    "Requirement",
    "Review",
    "damping_band",
    "hertz",
    "link_name",
]
