"""The one table of cases by criteria, on which every verdict rests."""

from codesign.cases.case import ROUGH_RTOL, SDN_OUT, Case, Outage
from codesign.cases.criteria import (
    BETTER_LINK,
    COST,
    COSTLY_PACKETS,
    CRITERIA,
    LEAST_DAMPING,
    LEAST_DISK_MARGIN,
    STABILITY,
    Caution,
    Criterion,
    criterion,
)
from codesign.cases.modes import Mode
from codesign.cases.quantity import UNKNOWN, Basis, Quantity
from codesign.cases.table import CaseTable, Finding, worst_of
from codesign.cases.wording import (
    ONLY_SIMULATION,
    RUNAWAY,
    allowed_by,
    hertz,
    idle_channels,
    leaves_out,
    only_of_the_ideal_loop,
    percent,
    sentence,
)

__all__ = [
    "BETTER_LINK",
    "COST",
    "COSTLY_PACKETS",
    "CRITERIA",
    "LEAST_DAMPING",
    "LEAST_DISK_MARGIN",
    "ONLY_SIMULATION",
    "ROUGH_RTOL",
    "RUNAWAY",
    "SDN_OUT",
    "STABILITY",
    "UNKNOWN",
    "Basis",
    "Case",
    "CaseTable",
    "Caution",
    "Criterion",
    "Finding",
    "Mode",
    "Outage",
    "Quantity",
    "allowed_by",
    "criterion",
    "hertz",
    "idle_channels",
    "leaves_out",
    "only_of_the_ideal_loop",
    "percent",
    "sentence",
    "worst_of",
]
