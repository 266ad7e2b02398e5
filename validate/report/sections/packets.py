"""The section on the packets: what they cost, how much more the loop bears, and any trace."""

import math
from collections.abc import Sequence
from functools import partial

import pandas as pd

from codesign.base import frame_of
from codesign.model import Channel, Packets, Problem
from validate.checks import OverPackets
from validate.evidence import Evidence
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table

_MOST_JITTERS = 8  # chosen: rows of a table of jitter that fit in a cell
_MISSING = {
    "hold": "takes the last one that it used",
    "zero": "takes 0",
    "predict": "takes its own prediction",
    "skip": "leaves its state and its output as they are",
}
_QUANTILES = {"least": 0.0, "median": 0.5, "90%": 0.9, "99%": 0.99, "most": 1.0}


def packet_sections(
    evidence: Evidence,
    J: float,
    J_ideal: float | None,
    *,
    simulated: bool = False,
    found: Sequence[OverPackets] = (),
) -> list[Section]:
    """One section, or none if there are no packets. J is the design's, or NaN if not known."""
    if (packets := evidence.problem.packets) is None:
        return []
    ideal = math.nan if J_ideal is None else J_ideal
    remote = {route.remote for route in evidence.problem.sampled().built}
    sides = {"LAN": packets.lan, "SDN": packets.sdn}
    used = {name: sides[name] for name in sides if (name == "SDN") in remote}
    by_period, by_loss, period_high, loss_high, said = evidence.packet_curves
    left_out = evidence.stand_in
    label = "nearest exact model" if left_out else "exact J"
    simulated = simulated or any(not each.exact for each in found[:1])
    design = "this design, simulated" if simulated else "this design"
    design += ", unstable" if math.inf == J else ""

    plots, tables = [], [Table("packets", "The links", _links_table(used, packets.period))]
    two_rates = packets.lan.every != packets.sdn.every
    worst_loss = max(map(_loss, used.values()), default=0.0)
    for name, rows, draw, limit, place, caption in (
        ("period", by_period, figures.cost_against_period, period_high, packets.period,
         "J against the period, with the same delays, jitter and loss."
         + " With two rates it is the faster, and their ratio stays." * two_rates),
        ("loss", by_loss, figures.cost_against_loss, loss_high, worst_loss,
         "J if every link lost packets independently with one chance. The design stands at the "
         "loss of its worse network, so it lies off the curve if its links differ or have bursts."),
    ):  # fmt: skip
        frame = pd.DataFrame(rows, columns=[name, "J"])
        if len(frame) > 1 and (math.inf > frame.J).any():
            figure = partial(draw, rows, label, limit, ideal, (place, J, design))
            plots.append(Plot(f"cost_against_{name}", caption, figure))
            tables.append(
                Table(f"cost_against_{name}", f"Table: J against the {name}", frame, folded=True)
            )
    if traces := {name: channel.trace for name, channel in used.items() if channel.trace}:
        for name, trace in traces.items():
            caption = f"The {name} trace. Each packet adds its entry, less the least, to its delay."
            figure = partial(figures.trace_delays, trace, packets.period * used[name].every)
            plots.append(Plot(f"trace_{name.lower()}", caption, figure))
        read = pd.DataFrame(
            {"trace": name, "packets": len(trace.delays), "loss": trace.loss}
            | dict(zip(_QUANTILES, trace.quantiles(*_QUANTILES.values()), strict=True))
            | {"correlation": trace.correlation}
            for name, trace in traces.items()
        )
        tables.insert(1, Table("traces", "What was read of the traces", read))
    if len(found) > 1:
        frame = frame_of(found).fillna({"point": "nominal"})
        columns = ["point", "exact", "stable", "J", "J_error", "growth_rate"]
        tables.insert(0, Table("packet_points", "At each point", frame, columns))
    text = [
        _how_it_runs(evidence.problem, packets),
        "J is the time average of the cost, between the samples too.",
    ]
    if 0 < ideal < math.inf and math.inf > J:
        change = f"{J / ideal - 1:+.1%}" if 3 * ideal > J else f"{J / ideal:.3g} times as much"
        found_as = f"Simulated, it is {J:.4g}" if simulated else f"It is {J:.6g}"
        text[1] += f" {found_as}, against {ideal:.6g} without packets ({change})."
    if left_out:
        said += f" {left_out} The curves are that model's too, and this loop may do far worse."
    return [Section("Packets", [*text, said], plots, tables)]


def _how_it_runs(problem: Problem, packets: Packets) -> str:
    lan, sdn = (packets.period * channel.every for channel in (packets.lan, packets.sdn))
    period = f"{lan:.6g}" if lan == sdn else f"{lan:.6g} on the LAN and {sdn:.6g} on the SDN"
    form = "The controller" if problem.has_ideal else "The discrete controller"
    if method := problem.fields().get("discretise"):
        form += f", discretised by {method},"
    if not packets.at_actuator:
        lost = "holds its last value" if packets.hold else "applies zeros"
        return (
            f"{form} runs at the sensors. Each link sends its share of the input with a period of "
            f"{period}, and {lost} if a packet is lost."
        )
    wait = "as long as its slowest link may take" if packets.wait is None else f"{packets.wait:.6g}"
    return (
        f"The links send samples with a period of {period}. {form} runs at the actuators, where "
        f"each node waits {wait}. If a sample is then missing, it {_MISSING[packets.on_loss]}."
    )


def packet_facts(evidence: Evidence) -> dict[str, object]:
    """The limits stand here only if they are no stand-in's."""
    if (packets := evidence.problem.packets) is None:
        return {}
    periods = sorted({packets.period * channel.every for channel in (packets.lan, packets.sdn)})
    facts: dict[str, object] = {"period": " and ".join(f"{period:.4g}" for period in periods)}
    if (margins := evidence.margins) is not None and not margins.left_out:
        longest, loss = margins.period_high, margins.loss_high
        if longest > 0 and evidence.problem.has_ideal:
            facts["longest stable period"] = f"{longest:.4g}" if longest < math.inf else "any"
        if loss > 0 or (loss == 0 and margins.stable):
            facts["largest stable loss"] = f"{loss:.1%}" if loss < 1 else "any"
    return facts


def _loss(channel: Channel) -> float:
    return channel.trace.loss if channel.trace else channel.loss


def _links_table(channels: dict[str, Channel], tick: float) -> pd.DataFrame:
    def jitter(channel: Channel) -> str:
        if not channel.latest:
            return "none"
        if channel.trace is None and not isinstance(channel.jitter, float):
            rows = [f"{delay:.4g} for {100 * chance:.3g}%" for delay, chance in channel.jitter]
            return ", ".join(rows if len(rows) <= _MOST_JITTERS else [*rows[:3], "...", rows[-1]])
        return f"{'from the trace' if channel.trace else 'uniform'}, up to {channel.latest:.4g}"

    rows = [
        (name, tick * each.every, jitter(each), _loss(each), each.burst)
        for name, each in channels.items()
    ]
    frame = pd.DataFrame(
        rows, columns=["network", "period", "jitter", "loss", "mean run of losses"]
    )
    return frame.dropna(axis=1, how="all") if rows else frame
