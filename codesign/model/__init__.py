"""What a problem is: plant, network and its bill, packets, requirements, and the one loop."""

from codesign.model.changes import GAIN, varied
from codesign.model.delay_equation import delay_system
from codesign.model.fields import (
    KEYS,
    NOISE_IN_OUTPUT,
    PACKET_KEYS,
    POINT_KEYS,
    ProblemFields,
    System,
    keys_where,
)
from codesign.model.key import Key
from codesign.model.loop import Controller, Loop
from codesign.model.modes import Modes, null_space
from codesign.model.names import NAMED_BY, Names
from codesign.model.network import BUDGET_SLACK, Label, LinkCounts, Network, Tariff, count_links
from codesign.model.open_loop import OpenLoop, Taps
from codesign.model.packets import Channel, Packets, Trace
from codesign.model.plant import Plant, weight_of
from codesign.model.problem import Problem, as_problem, takes_a_problem
from codesign.model.programs import Program, Route
from codesign.model.requirements import Requirements
from codesign.model.sampled import SampledLoop, sample_loop
from codesign.model.scenarios import SCENARIO_KEYS, Scenario

__all__ = [
    "BUDGET_SLACK",
    "GAIN",
    "KEYS",
    "NAMED_BY",
    "NOISE_IN_OUTPUT",
    "PACKET_KEYS",
    "POINT_KEYS",
    "SCENARIO_KEYS",
    "Channel",
    "Controller",
    "Key",
    "Label",
    "LinkCounts",
    "Loop",
    "Modes",
    "Names",
    "Network",
    "OpenLoop",
    "Packets",
    "Plant",
    "Problem",
    "ProblemFields",
    "Program",
    "Requirements",
    "Route",
    "SampledLoop",
    "Scenario",
    "System",
    "Taps",
    "Tariff",
    "Trace",
    "as_problem",
    "count_links",
    "delay_system",
    "keys_where",
    "null_space",
    "sample_loop",
    "takes_a_problem",
    "varied",
    "weight_of",
]
