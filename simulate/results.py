"""What the estimators return."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Literal

import numpy as np

from codesign.base import NOT_IN_JSON, Indices, Mask, Matrix, Result
from codesign.model import Names

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_ROWS_SHOWN = 10


def plain_label(name: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that opens with an underscore."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


class Engine(StrEnum):
    """The integrator."""

    NATIVE = "native"
    DDEINT = "ddeint"


EngineName = Literal["native", "ddeint"] | Engine


class Status(StrEnum):
    """How a run ended. The result's message gives the figures and the remedy."""

    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"  # the interval reached is given, if there is one yet
    IMPRECISE = "imprecise"  # wider than rtol because of a hand-set option, memory or rounding
    UNSTABLE = "unstable"  # or marginal; J is infinite
    UNDECIDED = "undecided"  # no step that fits in memory settles stability, or gives J
    HEAVY_TAILS = "heavy_tails"  # with packets: rare bursts carry J, so its interval is unreliable


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """J from the loop stepped in time under white noise. What a run did not reach is NaN.

    `J` is the variance-reduced mean of the paths plus `step_correction`, its extrapolation to a
    vanishing step. With the native engine that mean is the scheme's own, and the seed moves only
    its last digits. The 95% interval is J +- (t standard_error + step_bias), with Student's t for
    `paths`; `step_bias` bounds what the step leaves. The two parts of J come with half-widths.

    `J_plain` is the empirical figure: the bare time average over `plain_paths` noisy paths of
    length `plain_horizon`, each after `plain_burn_in`. Its interval is built in the same way, with
    `plain_step_bias` and `plain_start_bias`. With `plain_rtol` the paths start from rest, and no
    mode that matters to J is slower than `plain_time_constant`.

    `growth_rate` is the real part of the rightmost root, negative for a stable loop. `burn_in`
    and `horizon` are the times that each path was run before and during the average.
    """

    J: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    standard_error: float = math.nan
    step_bias: float = math.nan
    step_correction: float = math.nan
    J_plain: float = math.nan
    plain_ci_low: float = math.nan
    plain_ci_high: float = math.nan
    plain_standard_error: float = math.nan
    plain_step_bias: float = math.nan
    plain_start_bias: float = 0.0
    plain_time_constant: float = math.nan
    plain_burn_in: float = 0.0
    plain_horizon: float = 0.0
    plain_paths: int = 0
    J_state: float = math.nan
    J_state_error: float = math.nan
    J_control: float = math.nan
    J_control_error: float = math.nan
    converged: bool
    status: Status
    message: str
    growth_rate: float
    growth_rate_error: float
    step: float
    burn_in: float = 0.0
    horizon: float = 0.0
    paths: int = 0
    path_steps: int = 0
    seed: int
    engine: Engine

    def _draw(self) -> "Figure":
        """Both estimates with their 95% intervals."""
        from codesign.figures import intervals

        plain = ("plain average", self.J_plain, self.plain_ci_low, self.plain_ci_high)
        return intervals("cost J", [("simulated J", self.J, self.ci_low, self.ci_high), plain])


@dataclass(frozen=True, kw_only=True)
class PacketEstimate(Estimate):
    """J of the loop over packets. Here `J` is empirical too: drawn packets and noise make it.

    It is the plain average less a term of zero mean. Nothing is rounded to a step: `step` is the
    period, and `step_bias` bounds what the burn-in leaves. Intervals are widened for skew.

    `stable` is in mean square, and None if the paths cannot tell. `growth_rate` is that of the root
    mean square. If `fourth_moment_rate` is positive, the cost has no finite variance. With u_max,
    both are those of small motions, and `saturated` is the share of the time that each input
    spends at its limit. `J_ideal` is the simulated J of the loop without packets.
    """

    stable: bool | None
    fourth_moment_rate: float = math.nan
    saturated: tuple[float, ...] = ()
    J_ideal: float = math.nan
    J_ideal_error: float = math.nan


@dataclass(frozen=True, kw_only=True)
class ImpulseEnergy(Result):
    """J as the energy of z over the responses to an impulse in each noise channel.

    `J_error` bounds the error of J. What a run did not reach is NaN.
    """

    J: float
    J_error: float
    J_state: float
    J_control: float
    converged: bool
    status: Status
    message: str
    growth_rate: float
    step: float
    engine: Engine

    def _draw(self) -> "Figure":
        """J and its two parts, each with the bound on the error of J."""
        from codesign.figures import intervals

        parts = (("J", self.J), ("state cost", self.J_state), ("control cost", self.J_control))
        return intervals(
            "energy", ((name, J, J - self.J_error, J + self.J_error) for name, J in parts)
        )


@dataclass(frozen=True, eq=False)
class PacketLog(Result):
    """When each packet was `sent` and when it `arrived`, which is NaN if it was lost.

    Its `link` is a place in `names`, and in `remote`, which marks the links of the SDN.
    """

    sent: Matrix
    arrived: Matrix
    link: Indices
    names: tuple[str, ...]
    remote: Mask

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        names, lost = np.array(self.names, dtype=str)[self.link], np.isnan(self.arrived)
        return pd.DataFrame(
            {"link": names, "sent": self.sent, "arrived": self.arrived, "lost": lost}
        )

    def _summarise(self) -> str:
        return f"Of {len(self.sent):,} packets, {np.isnan(self.arrived).sum():,} were lost."

    def _draw(self) -> "Figure":
        from codesign.figures import legend_above, new_axes

        figure, axes = new_axes("time $t$", "")
        self._draw_on(axes)
        legend_above(figure, 2)
        return figure

    def _draw_on(self, axes: "Axes") -> None:
        """Each packet's delay against the time it was sent, with the lost ones in a row above."""
        delay = self.arrived - self.sent
        lost, top = np.isnan(delay), np.nanmax(delay, initial=0.0) or 1.0
        size = float(np.clip(60 / math.sqrt(len(delay) + 1), 1.5, 4))
        for remote, name in enumerate(("LAN", "SDN")):
            own = self.remote[self.link] == remote
            height = np.where(lost, top * (1.15 + 0.15 * remote), delay)
            for chosen, marker, colour, label in (
                (~lost, ".", _OKABE_ITO[remote], name),
                (lost, "x", "black" if remote else "grey", f"{name}, lost"),
            ):
                if (own & chosen).any():
                    points = np.unique(np.array([self.sent, height])[:, own & chosen], axis=1)
                    axes.plot(*points, marker, color=colour, ms=size, label=label)
        axes.set_ylim(-0.08 * top, (1.45 if lost.any() else 1.1) * top)
        axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 1.05 * top])
        axes.set_ylabel("packet delay")


@dataclass(frozen=True, eq=False)
class SamplePath(Result):
    """x, u and z with a row for each time in t. `diverged` says that the path was cut short.

    z'z is the cost: z = Cz x + Dz u if those were given, and otherwise a root of the weight times
    [x; u], which without a cross term is [Q^(1/2) x; R^(1/2) u]. `packets` is None for a loop
    that has none. `error` bounds those of x and of u, as shares of their largest sizes. It is NaN
    for a path that is only as fine as its step: one under noise with constant delays, or by ddeint.
    """

    t: Matrix
    x: Matrix
    u: Matrix
    z: Matrix
    step: float
    diverged: bool
    packets: PacketLog | None = None
    error: float = math.nan
    names: Names | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    def to_frame(self) -> "pd.DataFrame":
        """The columns t, x1, x2, ..., u1, ..., z1, ..."""
        import pandas as pd

        columns = {"t": self.t}
        for letter, signal in (("x", self.x), ("u", self.u), ("z", self.z)):
            columns |= {f"{letter}{i}": column for i, column in enumerate(signal.T, start=1)}
        return pd.DataFrame(columns)

    def _summarise(self) -> str:
        end = "diverged at" if self.diverged else "runs to"
        known = f"It holds to {self.error:.1g} of its size." if self.error else "It is exact."
        known = "Halve the step to see its error." if math.isnan(self.error) else known
        return f"The path {end} t = {self.t[-1]:.6g}, in steps of {self.step:.4g}. {known}"

    def _draw(self) -> "Figure":
        """x, u and z against time. Each panel draws its six largest signals.

        A further panel shows the packets, if there are any.
        """
        from codesign.figures import new_panels

        packets = self.packets if self.packets is not None and self.packets.names else None
        figure, panels = new_panels(3 if packets is None else 4, width=8, height=6)
        titles: list[str | None] = []
        given = {} if self.names is None else {"x": self.names.states, "u": self.names.inputs}
        signals = (("state", "x", self.x), ("input", "u", self.u), ("output", "z", self.z))
        for axes, (name, letter, signal) in zip(panels, signals, strict=False):
            largest = np.argsort(-np.abs(signal).max(axis=0), kind="stable")[: len(_OKABE_ITO)]
            for i, colour in zip(np.sort(largest), _OKABE_ITO, strict=False):
                label = f"${letter}_{{{i + 1}}}$"
                if letter in given and given[letter][i] != f"{letter}{i + 1}":
                    label = plain_label(given[letter][i])
                axes.plot(self.t, signal[:, i], color=colour, linewidth=0.8, label=label)
            total = signal.shape[1]
            titles.append(f"{len(largest)} largest\nof {total}" if len(largest) < total else None)
            axes.set_ylabel(f"{name} ${letter}(t)$")
        if packets is not None:
            packets._draw_on(panels[-1])
        for axes, title in zip(panels, [*titles, None], strict=False):
            axes.legend(
                title=title,
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                frameon=False,
                fontsize="small",
                title_fontsize="small",
                labelspacing=0.2,
            )
            axes.margins(x=0)
        panels[-1].set_xlabel("time $t$")
        figure.align_ylabels(panels)
        return figure

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=_ROWS_SHOWN)
