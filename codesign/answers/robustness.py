"""The public face of the margins: `margins`."""

import dataclasses
import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Unpack

from codesign.analysis import DiskMargin, MomentModel, StableInterval, stable_windows
from codesign.answers.cost import stability_in_words
from codesign.answers.roots import UNMIX_ADVICE, describe_spectrum
from codesign.base import NOT_IN_JSON, Result, blas_threads_for, to_json
from codesign.cases import Case, Mode, allowed_by, hertz, leaves_out
from codesign.model import Loop, Problem, ProblemFields, System, as_problem, takes_a_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WINDOWS_TO = 4.0  # chosen: times its delays, up to which an unstable loop's windows are sought
_OVER_PACKETS = "These figures are over the packets, with stability in mean square."


class MarginStatus(StrEnum):
    COMPLETE = "complete"
    SEARCH_LIMIT = "search_limit"
    IMPRECISE = "imprecise"
    NOT_STABLE = "not_stable"
    UNDECIDED = "undecided"  # stability could be neither proved nor disproved


@dataclass(frozen=True)
class Margins(Result):
    """The stable intervals of a factor on both delays, of tau_d at fixed tau_c, and of tau_c.

    An end with no crossing is 0 or infinity, and its frequency is NaN. Frequencies are in radians
    per unit time. A loop that is not stable has no interval, and all its fields are NaN,
    but its `stable_windows` give the factors on the delays at which it would be stable.
    `scale_checked_to` is the factor up to which the search was complete.

    `gain_low` and `gain_high` bound a factor on the whole controller. `disk_margin` is the
    balanced one of all inputs at once. Each errs on the safe side, by at most its error.
    `modes` are the least damped with an imaginary part of at most `damping_below`.

    With packets all of those are the sampled loop's, and stability is in mean square. It is first
    lost at the period `period_high`, or at the independent loss `loss_high` on all links, as
    `of_packets` says. `left_out` is a sentence if these are a stand-in's figures. Each figure of
    the `ideal` loop also stands under its name with `_ideal` added, which is None without packets.
    """

    stable: bool
    status: MarginStatus
    scale_low: float
    scale_high: float
    scale_low_frequency: float
    scale_high_frequency: float
    tau_d_low: float
    tau_d_high: float
    tau_d_low_frequency: float
    tau_d_high_frequency: float
    tau_c_low: float
    tau_c_high: float
    tau_c_low_frequency: float
    tau_c_high_frequency: float
    scale_checked_to: float
    tau_d: float
    tau_c: float
    message: str
    stable_windows: tuple[tuple[float, float], ...] = ()
    gain_low: float = math.nan
    gain_high: float = math.nan
    gain_low_error: float = math.nan
    gain_high_error: float = math.nan
    gain_low_frequency: float = math.nan
    gain_high_frequency: float = math.nan
    disk_margin: float = math.nan
    disk_margin_error: float = math.nan
    disk_margin_db: float = math.nan
    disk_margin_degrees: float = math.nan
    disk_margin_frequency: float = math.nan
    input_disk_margins: tuple[float, ...] = field(default=(), repr=False)
    input_disk_margin_errors: tuple[float, ...] = field(default=(), repr=False)
    input_disk_margin_frequencies: tuple[float, ...] = field(default=(), repr=False)
    least_damping: float = math.nan
    least_damping_error: float = math.nan
    damping_below: float = math.nan
    modes: tuple[Mode, ...] = field(default=(), repr=False)
    period_high: float = math.nan
    loss_high: float = math.nan
    of_packets: str = field(default="", repr=False)
    left_out: str = field(default="", repr=False)
    scale_low_error: float = math.nan
    scale_high_error: float = math.nan
    tau_d_low_error: float = math.nan
    tau_d_high_error: float = math.nan
    tau_c_low_error: float = math.nan
    tau_c_high_error: float = math.nan
    ideal: "Margins | None" = field(default=None, repr=False, metadata=NOT_IN_JSON)

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if not name.endswith("_ideal") or (own := name.removesuffix("_ideal")) not in _TWINNED:
                raise AttributeError(f"'Margins' object has no attribute {name!r}")
            return None if self.ideal is None else getattr(self.ideal, own)

    def to_dict(self) -> dict[str, Any]:
        twins = (f"{name}_ideal" for name in _TWINNED)
        return super().to_dict() | {name: to_json(getattr(self, name)) for name in twins}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        ends = ("low", "high", "low_frequency", "high_frequency")
        return pd.DataFrame(
            {"moves": name, "present": present}
            | {end: getattr(self, f"{name}_{end}") for end in ends}
            for name, present in (("scale", 1.0), ("tau_d", self.tau_d), ("tau_c", self.tau_c))
        )

    def disk_frame(self) -> "pd.DataFrame":
        """The disk margin of all inputs at once, and of each alone. Inputs count from 1."""
        import pandas as pd

        each = zip(
            self.input_disk_margins,
            self.input_disk_margin_errors,
            self.input_disk_margin_frequencies,
            strict=True,
        )
        rows = [(self.disk_margin, self.disk_margin_error, self.disk_margin_frequency), *each]
        disks = (DiskMargin(margin, error, error, frequency) for margin, error, frequency in rows)
        return pd.DataFrame(
            (str(number or "all"), d.margin, d.error, d.decibels, d.degrees, d.frequency)
            for number, d in enumerate(disks)
        ).set_axis(["input", "disk_margin", "error", "dB", "degrees", "frequency"], axis=1)

    def _draw(self) -> "Figure":
        """The stable interval of each delay, as a factor on its present value."""
        from codesign.figures import intervals

        table = self.to_frame().query("present > 0")
        ends = table[["present", "low", "high"]].div(table.present.where(table.low.notna()), axis=0)
        return intervals("stable factor on the delay", ends.set_axis(table.moves).itertuples())


_UNTWINNED = ("tau_d", "tau_c", "message", "period_high", "loss_high", "of_packets", "left_out")
_TWINNED = tuple(
    each.name for each in dataclasses.fields(Margins) if each.name not in (*_UNTWINNED, "ideal")
)


@takes_a_problem
def margins(system: Problem | System | None = None, /, **fields: Unpack[ProblemFields]) -> Margins:
    """How far the delays, the gain and the phase may move before the true loop turns unstable."""
    return margins_of(Case(as_problem(system, fields)))


def margins_of(case: Case) -> Margins:
    """By analysis alone, whatever witness the case has."""
    left_out = leaves_out(case.model.margins_left_out)
    opening = left_out and f"{left_out} These are that model's figures."
    with blas_threads_for(case.size):
        if case.stable_by_analysis:
            own = _with_input_margins(_delay_margins(case), case)
            opening = opening or _OVER_PACKETS * case.sampled
            own = replace(own, message=f"{opening} {own.message}".lstrip(), left_out=left_out)
        else:
            own = replace(_without_margins(case), left_out=left_out)
        if not isinstance(case.model, MomentModel):
            return own
        limits = case.model.limits()
    said = limits_in_words(case)
    cut_short = own.status is MarginStatus.COMPLETE and not limits.complete
    return replace(
        own,
        status=MarginStatus.SEARCH_LIMIT if cut_short else own.status,
        message=f"{own.message} {said}",
        period_high=limits.period_high,
        loss_high=limits.loss_high,
        of_packets=said,
        ideal=margins_of(case.ideal) if case.ideal else None,
    )


def limits_in_words(case: Case) -> str:
    """How long a period, and how much loss, a loop over packets bears."""
    assert isinstance(case.model, MomentModel)
    (period, loss, checked_to), own = case.model.limits(), case.sampled_loop.packets.period
    if math.isnan(loss):
        return "The limits of the period and the loss were not found, as the model is too large."
    if case.ideal is None:
        by_period = "A discrete controller runs only at its own period."
    elif math.isnan(period):
        by_period = f"No period down to {checked_to:.3g} makes it stable in mean square."
    elif period < math.inf:
        by_period = f"Mean-square stability is first lost at a period of {period:.5g}."
    elif checked_to < math.inf:
        by_period = f"It is stable in mean square up to a period of {checked_to:.3g} at least."
    else:
        by_period = "No longer period makes the loop unstable in mean square."
    if case.ideal and not period > own:
        by_period += f" So at its own period of {own:.5g} it is not stable."
    if case.ideal and case.model.margins_left_out:
        by_period = f"In the nearest exact model, {by_period[0].lower()}{by_period[1:]}"
    if loss == 0:
        return f"{by_period} It can bear no independent loss on all links."
    share = "any independent loss" if loss == 1 else f"an independent loss of up to {loss:.2%}"
    return f"{by_period} At its own period it bears {share} on all links."


def _without_margins(case: Case) -> Margins:
    """Windows are sought only for a loop with constant delays that is proved not to be stable."""
    undecided = case.stable_by_analysis is None
    windows: list[tuple[float, float]] = []
    if case.sampled or case.runaway:
        message = stability_in_words(case)
    else:
        message = describe_spectrum(case.problem, case.delay_model.spectrum).message
        if case.link_delays.any() and not undecided:
            windows, checked_to = stable_windows(case.loop, _WINDOWS_TO)
            message += _windows_sentence(case.loop, windows, checked_to) if checked_to else ""
    none = StableInterval(
        math.nan, math.nan, checked_to=math.nan, low_error=math.nan, high_error=math.nan
    )
    status = MarginStatus.UNDECIDED if undecided else MarginStatus.NOT_STABLE
    return replace(_margins(case, status, [none] * 3, message), stable_windows=tuple(windows))


def _delay_margins(case: Case) -> Margins:
    intervals = case.model.delay_margins()
    scale = intervals[0]
    if case.sampled:  # longer delays take more states, so such a search often stops short
        intervals = [
            replace(each, high=each.checked_to, high_frequency=math.nan, high_error=math.inf)
            if each.checked_to < each.high
            else each
            for each in intervals
        ]
    if scale.checked_to < scale.high:
        message = (
            f"The search for a crossing stopped at {scale.checked_to:.6g} times the delays; "
            "it proves nothing beyond that factor."
        )
        return _margins(case, MarginStatus.SEARCH_LIMIT, intervals, message)
    if not all(interval.sharp for interval in intervals):
        message = (
            "A repeated root, which rounding scatters, limits the delays, so these margins are "
            f"only approximate. {UNMIX_ADVICE}"
        )
        return _margins(case, MarginStatus.IMPRECISE, intervals, message)
    message = f"The loop stays stable with both delays scaled by {_factor(scale.low, scale.high)}."
    if not case.link_delays.any() and intervals[1].high < math.inf:
        message = (
            f"The loop has no delay, and stays stable with tau_d below {intervals[1].high:.6g}."
        )
    return _margins(case, MarginStatus.COMPLETE, intervals, message)


def _factor(low: float, high: float) -> str:
    top = f"below {high:.6g}" if high < math.inf else "of any size"
    return f"a factor above {low:.6g} and {top}" if low else f"a factor {top}"


def _with_input_margins(found: Margins, case: Case) -> Margins:
    gain, disk, each = case.gain, case.disk, case.model.input_disks()
    damping, modes = case.damping, case.modes()
    band = f"Up to {hertz(damping.band)}" if damping.band < math.inf else "At any frequency"
    sentences = [
        found.message,
        f"It stays stable with the gain scaled by {_factor(gain.low, gain.high)}.",
        f"The disk margin of all inputs at once is {disk.margin:.4g}, "
        f"which allows {allowed_by(disk)}.",
        f"{band}, {modes[0].description}, which is the least."
        if modes
        else f"{band}, no mode was found to oscillate.",
    ]
    if not (disk.settled and gain.settled):
        sentences.append("A search met its limit of work, so these margins may be understated.")
    if modes and damping.proved < damping.least:
        sentences.append(f"The count of roots proves a damping of only {damping.proved:.3g}.")
    ends: dict[str, Any] = {f"gain_{end}": value for end, value in gain._asdict().items()}
    return replace(
        found,
        message=" ".join(sentences),
        **ends,
        disk_margin=disk.margin,
        disk_margin_error=disk.error,
        disk_margin_db=disk.decibels,
        disk_margin_degrees=disk.degrees,
        disk_margin_frequency=disk.frequency,
        input_disk_margins=tuple(one.margin for one in each),
        input_disk_margin_errors=tuple(one.error for one in each),
        input_disk_margin_frequencies=tuple(one.frequency for one in each),
        least_damping=damping.least,
        least_damping_error=damping.error,
        damping_below=damping.band,
        modes=modes,
    )


def _windows_sentence(loop: Loop, windows: list[tuple[float, float]], checked_to: float) -> str:
    delays = set(loop.link_delays.tolist()) - {0.0}
    unit, what = (max(delays), "a delay") if len(delays) == 1 else (1.0, "a factor on the delays")
    if not windows:
        return f" It is not stable with {what} of up to {unit * checked_to:.6g}."
    spans = " and ".join(
        f"{'(' if low else '['}{unit * low:.6g}, {unit * high:.6g}" + ")]"[high >= checked_to]
        for low, high in windows
    )
    return f" Up to {unit * checked_to:.6g}, it is stable with {what} in {spans}."


def _margins(
    case: Case, status: MarginStatus, intervals: list[StableInterval], message: str
) -> Margins:
    ends: dict[str, Any] = {
        f"{name}_{end}": float(getattr(interval, end))
        for name, interval in zip(("scale", "tau_d", "tau_c"), intervals, strict=True)
        for end in ("low", "high", "low_frequency", "high_frequency", "low_error", "high_error")
    }
    return Margins(
        stable=status not in (MarginStatus.NOT_STABLE, MarginStatus.UNDECIDED),
        status=status,
        scale_checked_to=min(intervals[0].checked_to, intervals[0].high),
        tau_d=case.controller.tau_d,
        tau_c=case.controller.tau_o - case.controller.tau_d,
        message=message,
        **ends,
    )
