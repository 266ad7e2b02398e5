"""How the links carry packets: sampling, jitter, loss, bursts and measured traces."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from codesign.base import Indices, Mask, Matrix, cached_property, number, read_only, real_array
from codesign.errors import InputError
from codesign.model.fields import PACKET_KEYS
from codesign.model.loop import Controller, Loop
from codesign.model.open_loop import OpenLoop, Taps

MAX_PERIODS_IN_FLIGHT = 1_000  # chosen: each takes a state for each link
_ROUNDED_CHANCES = 0.0101  # chosen: three thirds that are written as 0.33
_LIMIT_WITHOUT_PACKETS = (
    "u_max limits the responses to scenarios, and noise-free paths. Without packets, J and the "
    "margins leave it out, and are those of small motions; give a period to have J under the limit"
)
_CHANNEL_KEYS = ("jitter", "loss", "burst", "trace")


@dataclass(frozen=True, eq=False)
class Trace:
    """The measured delay of each packet in turn, and NaN for each that was lost."""

    delays: Matrix

    @cached_property
    def jitter(self) -> Matrix:
        """What each packet adds to its link's delay: its entry less the least."""
        return np.asarray(self.delays - np.nanmin(self.delays))

    @property
    def loss(self) -> float:
        return float(np.isnan(self.delays).mean())

    def quantiles(self, *shares: float) -> list[float]:
        return [float(value) for value in np.nanquantile(self.delays, shares)]

    @property
    def correlation(self) -> float:
        """Between the delays of neighbouring packets that both arrived; NaN if it has none."""
        pairs = np.array([self.delays[:-1], self.delays[1:]])
        pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
        varies = pairs.shape[1] > 2 and np.ptp(pairs, axis=1).all()
        return float(np.corrcoef(pairs)[0, 1]) if varies else math.nan


@dataclass(frozen=True, eq=False)
class Channel:
    """What the LAN, or the SDN, does to each packet. Every link draws for itself.

    `jitter` is the top of a uniform law, or a table with a [delay, chance] in each row, given
    that the packet arrives. With `burst`, losses follow a two-state chain. A `trace` stands in
    place of the other three.
    """

    jitter: float | Matrix = 0.0
    loss: float = 0.0
    burst: float | None = None
    trace: Trace | None = None

    @property
    def latest(self) -> float:
        """The most that is added to a packet's delay."""
        if self.trace is not None:
            return float(np.nanmax(self.trace.jitter))
        return self.jitter if isinstance(self.jitter, float) else float(self.jitter[:, 0].max())

    @property
    def loss_after(self) -> tuple[float, float]:
        """The chance of a loss after a packet that arrived, and after one that was lost."""
        if self.burst is None:
            return self.loss, self.loss
        return self.loss / (1 - self.loss) / self.burst, 1 - 1 / self.burst


@dataclass(frozen=True, eq=False)
class Packets:
    """`sensor_noise` has a variance for each measurement, and `u_max` a limit for each input.

    Without `hold`, a lost packet counts as zeros, at the latest time that it could have come.
    """

    period: float
    lan: Channel
    sdn: Channel
    hold: bool
    sensor_noise: Matrix
    u_max: Matrix | None

    def channel(self, remote: bool) -> Channel:
        return self.sdn if remote else self.lan

    def require_few_in_flight(self, loop: Loop) -> None:
        added = np.where(loop.remote, self.sdn.latest, self.lan.latest)
        longest = float((loop.delays + added).max(initial=0.0))
        if longest > MAX_PERIODS_IN_FLIGHT * self.period:
            raise InputError(
                f"a packet may take {longest:g}, which is {longest / self.period:,.0f} periods of "
                f"{self.period:g} and above the limit of {MAX_PERIODS_IN_FLIGHT:,}: check the "
                "units of the period, the delays and the jitter"
            )


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """The ideal `loop`, with a tap for each input and link, and the packets that carry them.

    At each multiple of the period, tap t samples `loop.rows[t]` x + `noise_to_tap[t]` e, where e
    is a fresh standard normal vector. Through that period e also adds `noise_to_state` e to x',
    as filters and a dynamic controller run ahead of the sampler. The taps with the same `links`
    entry, which counts from 0, travel in one packet.
    """

    loop: Loop
    packets: Packets
    links: Indices
    noise_to_tap: Matrix
    noise_to_state: Matrix

    @property
    def link_remote(self) -> Mask:
        return self.loop.remote[self._first_taps]

    @property
    def link_delays(self) -> Matrix:
        return self.loop.delays[self._first_taps]

    @cached_property
    def _first_taps(self) -> Indices:
        return np.unique(self.links, return_index=True)[1]


def sample_loop(
    open_loop: OpenLoop, controller: Controller, packets: Packets, taps: Taps | None = None
) -> SampledLoop:
    """`taps` must be made `per_link`; by default they are those that the gain uses."""
    taps = open_loop.taps(controller.K != 0, per_link=True) if taps is None else taps
    loop, network = open_loop.close(controller, taps), open_loop.network
    packets.require_few_in_flight(loop)
    codes = network.input_index[taps.inputs] * len(network.nodes) + taps.sources
    noisy, spread = packets.sensor_noise > 0, np.sqrt(packets.sensor_noise)
    return SampledLoop(
        loop,
        packets,
        np.unique(codes, return_inverse=True)[1],
        taps.spread(controller.K) @ (open_loop.error_to_signal * spread)[:, noisy],
        (open_loop.error_to_state * spread)[:, noisy],
    )


def checked_packets(
    given: Mapping[str, Any], measurements: int, notes: list[str]
) -> tuple[Packets | None, dict[str, Any]]:
    """The packets, if any of their keys is given, and those keys in checked form.

    The simple keys in `given` have passed the checks of the table.
    """
    if not (keys := [key for key in PACKET_KEYS if key in given and key != "u_max"]):
        notes += [_LIMIT_WITHOUT_PACKETS] * ("u_max" in given)
        return None, {}
    if ("period" in given) == ("rate" in given):
        raise InputError(
            "period and rate say the same thing: give only one"
            if "period" in given
            else f"{keys[0]} needs the period, or the rate, at which packets are sent"
        )
    fields: dict[str, Any] = {"period": given["period"] if "period" in given else 1 / given["rate"]}
    lan, sdn = (_channel(side, given, fields, notes) for side in ("lan", "sdn"))
    hold, noise = given.get("on_loss") != "zero", given.get("sensor_noise", np.zeros(measurements))
    return Packets(fields["period"], lan, sdn, hold, noise, given.get("u_max")), fields


def _channel(
    side: str, given: Mapping[str, Any], fields: dict[str, Any], notes: list[str]
) -> Channel:
    """Also puts the checked keys into `fields`."""
    jitter, loss, burst, trace = names = [f"{side}_{key}" for key in _CHANNEL_KEYS]
    if trace in given:
        if beside := [name for name in names[:3] if name in given]:
            raise InputError(
                f"{trace} already holds the jitter and the losses, so leave out {beside[0]}"
            )
        fields[trace] = _trace(trace, given[trace])
        return Channel(trace=Trace(fields[trace]))
    if jitter in given:
        fields[jitter] = _jitter(jitter, given[jitter], notes)
    if (chance := given.get(loss, 0.0)) >= 1:
        raise InputError(
            f"{loss} is a chance below 1, found {chance:g}; for {chance:g}%, write {chance / 100:g}"
        )
    if burst in given and loss not in given:
        raise InputError(f"{burst} is the mean length of a run of losses, so it needs {loss}")
    channel = Channel(fields.get(jitter, 0.0), chance, given.get(burst))
    if channel.loss_after[0] > 1:
        raise InputError(
            f"with {loss} = {channel.loss:g}, runs of losses are at least "
            f"{channel.loss / (1 - channel.loss):.4g} long on average, "
            f"found {burst} = {channel.burst:g}"
        )
    return channel


def _jitter(name: str, value: object, notes: list[str]) -> float | Matrix:
    table = real_array(name, value)
    if table.ndim == 0:
        return number(name, table)
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(f"{name} must be one number, or a table of [delay, chance] rows")
    number(f"each delay and chance in {name}", table.min())
    delays, chances = table.T
    if abs((total := chances.sum()) - 1) > 1e-6:
        if len(delays) > 1 and abs(delays.sum() - 1) <= 1e-6:
            raise InputError(
                f"the chances in {name} must add up to 1, found {total:.7g}; "
                "its first column does, but each row is [delay, chance]"
            )
        rounded = min(abs(total - 1), abs(total / 100 - 1)) <= _ROUNDED_CHANCES
        if not rounded and (total == 0 or np.any(chances % 1)):
            raise InputError(
                f"the chances in {name} must add up to 1, or be counts, found {total:.7g}; "
                f"they are of the packets that arrive, and the rest is {name[:4]}loss"
            )
        notes.append(f"the chances in {name} add up to {total:.7g}, and were scaled to 1")
    if abs(total - 1) > 1e-14:
        table[:, 1] /= total
    return read_only(table[table[:, 1] > 0])


def _trace(name: str, value: Any) -> Matrix:
    try:
        delays = np.array(value, dtype=float)  # None becomes NaN
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a list of delays, with NaN for a lost packet; "
            "to read a log, name it in a problem file"
        ) from None
    if not delays.size or delays.ndim == 0 or delays.size != max(delays.shape):
        raise InputError(f"{name} must be one list of delays, with NaN for a lost packet")
    delays = np.where(delays == math.inf, math.nan, delays).ravel()
    if np.isnan(delays).all():
        raise InputError(f"{name} has no replies: all of its {len(delays)} packets were lost")
    number(f"each delay in {name}", np.nanmin(delays))
    return read_only(delays)
