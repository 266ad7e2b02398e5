"""The loop over packets, by its exact second moments: stability, J, its gradient and limits."""

from codesign.analysis.packets.cost import (
    PacketCost,
    growth_rate,
    packet_cost,
)
from codesign.analysis.packets.law import JitterCells
from codesign.analysis.packets.limits import (
    PacketLimits,
    cost_curves,
    packet_limits,
    period_for_rise,
    sweepable,
)
from codesign.analysis.packets.model import MomentModel
from codesign.analysis.packets.moments import PacketModel
from codesign.analysis.packets.nearest import nearest_independent
from codesign.analysis.packets.period import PacketGradient
from codesign.analysis.packets.steering import Steering

__all__ = [
    "JitterCells",
    "MomentModel",
    "PacketCost",
    "PacketGradient",
    "PacketLimits",
    "PacketModel",
    "Steering",
    "cost_curves",
    "growth_rate",
    "nearest_independent",
    "packet_cost",
    "packet_limits",
    "period_for_rise",
    "sweepable",
]
