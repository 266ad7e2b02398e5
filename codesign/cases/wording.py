"""The words that every answer about a case shares."""

import math
from collections.abc import Sequence

from codesign.analysis import DiskMargin
from codesign.model import Problem, SampledLoop

ONLY_SIMULATION = (
    "Only simulation can answer for these packets, and its J may be far higher, or infinite."
)
RUNAWAY = (
    "the plant has a mode that grows at the rate {:.3g}, and limited inputs cannot bring it back "
    "once the noise has driven it far enough"
)
_LEFT_OUT = {
    "trace": "the order of the {} trace (each packet is drawn from it afresh)",
    "burst": "the {} bursts (losses are independent, at the same rate)",
    "max": "the saturation at u_max",
}


def hertz(omega: float) -> str:
    """A frequency in radians a second, in Hz to three digits."""
    return f"{float(f'{omega / (2 * math.pi):.3g}'):g} Hz"


def percent(share: float) -> str:
    """To three digits, and with no exponent for a large rise."""
    return f"{float(f'{100 * share:.3g}'):,g}%"


def sentence(clause: str) -> str:
    return clause and f"{clause[0].upper()}{clause[1:].removesuffix('.')}."


def not_stable(stable: bool | None, sampled: bool) -> str:
    return ("not proved stable" if stable is None else "unstable") + " in mean square" * sampled


def stable_factors(low: float, high: float) -> str:
    if high == math.inf:
        return f"stable from {low:.3g} times upward" if low else "stable at any size"
    return f"stable from {low:.3g} to {high:.4g} times" if low else f"stable up to {high:.4g} times"


def allowed_by(disk: DiskMargin) -> str:
    gain = f"{disk.decibels:.3g} dB" if disk.decibels < 100 else "any gain"
    return f"{gain} or {disk.degrees:.3g} degrees"


def leaves_out(left_out: Sequence[str]) -> str:
    """The sentence that names a stand-in, from the keys that it leaves out. Empty with none."""
    parts = " and ".join(_LEFT_OUT[key.split("_")[-1]].format(key[:3].upper()) for key in left_out)
    return parts and f"The nearest exact model leaves out {parts}."


def only_of_the_ideal_loop(problem: Problem, what: str) -> str:
    """The clause which says that `what` ignores the packets or the limits. Empty with neither."""
    parts = ["the packets"] * (problem.packets is not None)
    left_out = " and ".join(parts + ["u_max"] * (problem.u_max is not None))
    return left_out and f"{what} is of the ideal loop, and leaves out {left_out}"


def idle_channels(sampled: SampledLoop) -> list[str]:
    """A sentence for each network whose jitter, loss or trace touches no link of the gain."""
    sides = (("LAN", False, sampled.packets.lan), ("SDN", True, sampled.packets.sdn))
    used = {route.remote for route in sampled.built}
    return [
        f"The gain uses no {name} link, so the {name.lower()}_ keys of [packets] play no part."
        for name, remote, channel in sides
        if remote not in used and (channel.trace or channel.loss or channel.latest)
    ]
