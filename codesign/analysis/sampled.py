"""The model of a loop over packets: its exact moments, and the margins of its ideal loop."""

from codesign.analysis.cost import DEFAULT_RTOL
from codesign.analysis.delayed import DelayModel
from codesign.analysis.packets import (
    PacketCost,
    PacketLimits,
    growth_rate,
    packet_cost,
    packet_limits,
)
from codesign.base import cached_property
from codesign.model import SampledLoop


class SampledModel:
    def __init__(self, sampled: SampledLoop) -> None:
        self._sampled, ideal = sampled, DelayModel(sampled.loop)
        self.gain_interval, self.hinf = ideal.gain_interval, ideal.hinf
        self.delay_scale, self.delay_margins = ideal.delay_scale, ideal.delay_margins
        self.disk, self.input_disks, self.disk_curve = (
            ideal.disk,
            ideal.input_disks,
            ideal.disk_curve,
        )
        self.least_damped = ideal.least_damped

    @cached_property
    def _cost(self) -> PacketCost:
        return packet_cost(self._sampled)

    @property
    def stable(self) -> bool | None:
        return self._cost.stable

    @property
    def left_out(self) -> tuple[str, ...]:
        said = self._cost.left_out
        words = {"lan_trace": "LAN trace", "sdn_trace": "SDN trace", "u_max": "u_max"}
        words |= {"lan_burst": "LAN bursts", "sdn_burst": "SDN bursts"}
        return tuple(key for key, word in words.items() if word in said)

    margins_left_out = left_out

    def cost(self, rtol: float = DEFAULT_RTOL) -> tuple[float, float]:
        cost = self._cost if rtol >= DEFAULT_RTOL else packet_cost(self._sampled, rtol)
        return cost.J, cost.J_error

    def growth_rate(self) -> tuple[float, float]:
        return growth_rate(self._sampled)

    @cached_property
    def _limits(self) -> PacketLimits:
        return packet_limits(self._sampled)

    def limits(self) -> PacketLimits:
        return self._limits
