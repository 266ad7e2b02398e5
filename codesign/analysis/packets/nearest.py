"""The nearest packets whose draws are independent, for where exact moments need them."""

import math
from dataclasses import replace

import numpy as np

from codesign.model import Channel, Packets, SampledLoop, Trace

_SHARES = (0.25, 0.5, 0.75, 0.9, 0.97, 0.99)  # chosen: finer where the late packets are
_NEGLIGIBLE = 1e-12  # chosen chance


def has_bursts(channel: Channel) -> bool:
    after_arrival, after_loss = channel.loss_after
    return channel.loss > 0 and abs(after_loss - after_arrival) > 1e-12


def _drawn_from(trace: Trace, period: float) -> Channel:
    """The trace's loss, and a table with the mean jitter between each two of its quantiles."""
    jitter = trace.jitter[~np.isnan(trace.jitter)]
    bins = np.searchsorted(np.quantile(jitter, _SHARES), jitter)
    table = np.array([[jitter[bins == i].mean(), np.mean(bins == i)] for i in np.unique(bins)])
    # A packet that a newer one is all but sure to overtake may as well come then, which saves
    # the states that it would take while in flight.
    ages = period * np.arange(math.ceil(table[-1, 0] / period) + 1)
    in_flight = 1 - (1 - trace.loss) * (table[:, 0] <= ages[:, None]) @ table[:, 1]
    overtaken = ages[np.cumprod(in_flight) < _NEGLIGIBLE]
    table[:, 0] = np.minimum(table[:, 0], overtaken.min(initial=math.inf) + period)
    return Channel(table, trace.loss)


def keys_left_out(sampled: SampledLoop, nearest: Packets) -> tuple[str, ...]:
    """The keys of [packets] that matter to this loop, and that the nearest packets ignore."""
    keys = []
    for remote in np.unique(sampled.loop.remote):
        side, channel = "sdn" if remote else "lan", sampled.packets.channel(remote)
        if channel.trace is not None:
            keys.append(f"{side}_trace")
        elif has_bursts(channel) and not has_bursts(nearest.channel(remote)):
            keys.append(f"{side}_burst")
    return (*keys, *["u_max"] * (sampled.packets.u_max is not None))


def nearest_independent(packets: Packets, *, bursts: bool = False) -> tuple[Packets, str]:
    """Those packets, and a sentence on what they leave out, which is empty if nothing.

    With `bursts`, runs of losses are kept.
    """
    channels, left_out = [], []
    for name, channel in (("LAN", packets.lan), ("SDN", packets.sdn)):
        if channel.trace is not None:
            left_out.append(f"the order of the {name} trace (each packet is drawn from it afresh)")
            channels.append(_drawn_from(channel.trace, packets.period))
        elif has_bursts(channel) and not bursts:
            left_out.append(f"the {name} bursts (losses are independent, at the same rate)")
            channels.append(replace(channel, burst=None))
        else:
            channels.append(channel)
    if packets.u_max is not None:
        left_out.append("the saturation at u_max")
    if not left_out:
        return packets, ""
    nearest = replace(packets, lan=channels[0], sdn=channels[1], u_max=None)
    return nearest, f"The nearest model with exact moments leaves out {' and '.join(left_out)}."
