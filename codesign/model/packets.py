"""How the links carry packets: sampling, jitter, loss, bursts and measured traces."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from codesign.base import Matrix, cached_property, number, read_only, real_array
from codesign.errors import InputError
from codesign.model.fields import PACKET_KEYS
from codesign.model.posing.digital import RUNNING_KEYS

MAX_PERIODS_IN_FLIGHT = 1_000  # chosen: each takes a state for each link
_ROUNDED_CHANCES = 0.0101  # chosen: three thirds that are written as 0.33
_LIMIT_WITHOUT_PACKETS = (
    "u_max limits the responses to scenarios, and noise-free paths. Without packets, J and the "
    "margins leave it out, and are those of small motions; give a period to have J under the limit"
)
SAME_PERIOD = 1e-6  # chosen: 1 / 30 may be written as 0.0333333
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
    place of the other three. A packet is sent at `every` tick from 0 on.
    """

    jitter: float | Matrix = 0.0
    loss: float = 0.0
    burst: float | None = None
    trace: Trace | None = None
    every: int = 1

    @property
    def lossy(self) -> bool:
        return bool((self.trace or self).loss)

    @property
    def steady(self) -> bool:
        """Whether every packet arrives, and after the same time."""
        return not self.lossy and self.earliest == self.latest

    @property
    def earliest(self) -> float:
        """The least that is added to a packet's delay."""
        return 0.0 if isinstance(self.jitter, float) else float(self.jitter[:, 0].min())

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

    `period` is the tick, the faster of the two periods. At the sensor, `on_loss` = "zero" counts
    a lost packet as zeros, at the latest time that it could have come. With `at_actuator` the
    packets hold raw samples, and `wait` is None unless it was given.
    """

    period: float
    lan: Channel
    sdn: Channel
    on_loss: str
    sensor_noise: Matrix
    u_max: Matrix | None
    at_actuator: bool = False
    wait: float | None = None

    @property
    def hold(self) -> bool:
        return self.on_loss != "zero"

    def channel(self, remote: bool) -> Channel:
        return self.sdn if remote else self.lan


def checked_packets(
    given: Mapping[str, Any], measurements: int, notes: list[str]
) -> tuple[Packets | None, dict[str, Any]]:
    """The packets, if any of their keys is given, and those keys in checked form.

    The simple keys in `given` have passed the checks of the table.
    """
    keys = [key for key in (*PACKET_KEYS, *RUNNING_KEYS) if key in given and key != "u_max"]
    if not keys:
        notes += [_LIMIT_WITHOUT_PACKETS] * ("u_max" in given)
        return None, {}
    fields: dict[str, Any] = {}
    for period, rate in ((f"{side}period", f"{side}rate") for side in ("", "lan_", "sdn_")):
        if period in given and rate in given:
            raise InputError(f"{period} and {rate} say the same thing: give only one")
        if period in given or rate in given:
            fields[period] = given[period] if period in given else 1 / given[rate]
    default = fields.get("period", given.get("sample_time"))
    periods: list[Any] = [fields.get(f"{side}_period", default) for side in ("lan", "sdn")]
    if None in periods:
        raise InputError(f"{keys[0]} needs the period, or the rate, at which packets are sent")
    lan, sdn = (
        replace(_channel(side, given, fields, notes), every=_ticks(period, periods))
        for side, period in zip(("lan", "sdn"), periods, strict=True)
    )
    noise, on_loss = given.get("sensor_noise", np.zeros(measurements)), given.get("on_loss", "hold")
    where = given.get("runs_at") == "actuator", given.get("wait")
    return Packets(min(periods), lan, sdn, on_loss, noise, given.get("u_max"), *where), fields


def _ticks(period: float, periods: list[float]) -> int:
    ratio, both = period / min(periods), "the LAN's period {:g} and the SDN's {:g}".format(*periods)
    if ratio > MAX_PERIODS_IN_FLIGHT:
        raise InputError(
            f"{both} are {ratio:,.0f} times apart, above the limit of {MAX_PERIODS_IN_FLIGHT:,}: "
            "check their units, or put so fast a loop into the plant"
        )
    if abs(ratio / round(ratio) - 1) > SAME_PERIOD:
        raise InputError(f"{both} do not fit: one must be a whole multiple of the other")
    return round(ratio)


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
