"""The nearest packets whose draws are independent, for where exact moments need them."""

import math
from dataclasses import replace

import numpy as np

from codesign.base import Matrix
from codesign.model import Channel, Packets, Trace

_SHARES = (0.25, 0.5, 0.75, 0.9, 0.97, 0.99)  # chosen: finer where the late packets are
_NEGLIGIBLE = 1e-12  # chosen chance


def has_bursts(channel: Channel) -> bool:
    after_arrival, after_loss = channel.loss_after
    return channel.loss > 0 and abs(after_loss - after_arrival) > 1e-12


def _jitters(trace: Trace, period: float, at_actuator: bool) -> Matrix:
    """A table with the mean jitter between each two of the trace's quantiles.

    At the actuator a value takes no state, and the longest sets the wait, so all are kept.
    """
    jitter = trace.jitter[~np.isnan(trace.jitter)]
    if at_actuator:
        values, counts = np.unique(jitter, return_counts=True)
        return np.column_stack([values, counts / len(jitter)])
    bins = np.searchsorted(np.quantile(jitter, _SHARES), jitter)
    table = np.array([[jitter[bins == i].mean(), np.mean(bins == i)] for i in np.unique(bins)])
    # A packet that a newer one is all but sure to overtake may as well come then, which saves
    # the states that it would take while in flight.
    ages = period * np.arange(math.ceil(table[-1, 0] / period) + 1)
    in_flight = 1 - (1 - trace.loss) * (table[:, 0] <= ages[:, None]) @ table[:, 1]
    overtaken = ages[np.cumprod(in_flight) < _NEGLIGIBLE]
    table[:, 0] = np.minimum(table[:, 0], overtaken.min(initial=math.inf) + period)
    return table


def nearest_independent(
    packets: Packets, *, bursts: bool = False
) -> tuple[Packets, tuple[str, ...]]:
    """Those packets, and the keys that they leave out. With `bursts`, runs of losses are kept."""
    channels, left_out = [], []
    for side, channel in (("lan", packets.lan), ("sdn", packets.sdn)):
        if channel.trace is not None:
            left_out.append(f"{side}_trace")
            table = _jitters(channel.trace, channel.every * packets.period, packets.at_actuator)
            channels.append(Channel(table, channel.trace.loss, every=channel.every))
        elif has_bursts(channel) and not bursts:
            left_out.append(f"{side}_burst")
            channels.append(replace(channel, burst=None))
        else:
            channels.append(channel)
    if packets.u_max is not None:
        left_out.append("u_max")
    if not left_out:
        return packets, ()
    return replace(packets, lan=channels[0], sdn=channels[1], u_max=None), tuple(left_out)
