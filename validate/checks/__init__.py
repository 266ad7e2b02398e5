"""The checks of a verification, each one row with a verdict, and the cautions beside them."""

from validate.checks.agreement import (
    convergence_check,
    plain_average_check,
    simulation_band,
    simulation_check,
)
from validate.checks.cautions import Cautions, cautions_about
from validate.checks.network import network_checks
from validate.checks.packets import OverPackets, packet_simulation_check
from validate.checks.requirements import (
    ideal_checks,
    requirement_checks,
    stability_check,
    unmet,
)
from validate.checks.responses import RUNS, limit_checks, runaway_responses
from validate.checks.row import Check
from validate.checks.witness import PACKET_RTOL, Simulation, packet_band

__all__ = [
    "PACKET_RTOL",
    "RUNS",
    "Cautions",
    "Check",
    "OverPackets",
    "Simulation",
    "cautions_about",
    "convergence_check",
    "ideal_checks",
    "limit_checks",
    "network_checks",
    "packet_band",
    "packet_simulation_check",
    "plain_average_check",
    "requirement_checks",
    "runaway_responses",
    "simulation_band",
    "simulation_check",
    "stability_check",
    "unmet",
]
