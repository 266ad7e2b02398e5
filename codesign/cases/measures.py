"""How each criterion's figure is taken from a case, with its bounds and its words.

A measure takes the case, the limit (NaN if there is none) and whether to be `exact`. If not, it may
stop as soon as it knows on which side of the limit the figure lies.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from codesign.analysis import DelayModel, MomentModel
from codesign.cases.case import SDN_OUT, Case, Outage
from codesign.cases.quantity import UNKNOWN, Basis, Quantity
from codesign.cases.wording import RUNAWAY, allowed_by, hertz, not_stable, percent, stable_factors

# All chosen.
_MOST_NAMED = 8  # links in one sentence
_CROSSING_RTOL = 1e-9  # of a delay at which a root crosses the axis
_BLURRED = 0.9  # of such a delay, if rounding scatters the root
_UNBOUNDED = Quantity.about(math.inf, 0.0).worded("", "no limit found")


def stability(case: Case, limit: float, exact: bool) -> Quantity:
    rate = case.stability if exact else Quantity.signed(math.nan, math.nan, case.stable)
    if case.stable or rate.detail:
        return rate
    detail, frequency = f"the loop is {not_stable(case.stable, case.sampled)}", math.nan
    if case.runaway:
        detail += f": {RUNAWAY.format(case.runaway)}"
    elif case.stable is False and isinstance(case.model, DelayModel):
        root = case.model.spectrum.roots[0].s
        which = f"the {hertz(root.imag)} mode" if root.imag else "a root that does not oscillate"
        detail, frequency = f"{detail}: {which} has the real part {root.real:.3g}", root.imag
    return rate.worded(detail, frequency=frequency)


def cost(case: Case, limit: float, exact: bool) -> Quantity:
    return case.cost.worded(f"J is {case.cost.value:.6g}", f"{case.cost.value:.6g}")


def decay_rate(case: Case, limit: float, exact: bool) -> Quantity:
    growth = case.stability
    rate = replace(Quantity.about(-growth.value, growth.error), basis=growth.basis)
    what = "the root mean square" if case.sampled else "the slowest mode"
    return rate.worded(f"{what} decays at the rate {rate.value:.4g}", f"{rate.value:.4g}")


def gain_margin(case: Case, limit: float, exact: bool) -> Quantity:
    """The factor that the gain bears either way."""
    gain = case.gain if exact else case.model.gain_interval(limit)
    high, low = gain.high + gain.high_error, gain.low - gain.low_error
    changes = [f"{100 * (high - 1):.2g}% more gain"] if high < limit else []
    changes += [f"{100 * (1 - low):.2g}% less gain"] if low > 1 / limit else []
    least, most = (
        min(above, 1 / below if below > 0 else math.inf)
        for above, below in ((gain.high, gain.low), (high, low))
    )
    detail = f"the loop is {not_stable(False, case.sampled)} with {' or with '.join(changes)}"
    error, brief = max(gain.high_error, gain.low_error), stable_factors(gain.low, gain.high)
    return Quantity(least, error, least, most, detail if changes else "", brief)


def gain_high(case: Case, limit: float, exact: bool) -> Quantity:
    high, error = case.gain.high, case.gain.high_error
    return Quantity(high, error, high, high + error, frequency=case.gain.high_frequency)


def gain_low(case: Case, limit: float, exact: bool) -> Quantity:
    low, error = case.gain.low, case.gain.low_error
    return Quantity(low, error, low - error, low, frequency=case.gain.low_frequency)


def disk_margin(case: Case, limit: float, exact: bool) -> Quantity:
    """A limit is held to the scaled bound on mu, so the gap between the two decides nothing."""
    disk = case.disk if exact or not limit else case.model.disk(limit)
    most = disk.margin + disk.tolerance
    value = disk.margin if exact or disk.margin >= limit else most
    detail = f"the disk margin is {value:.3g}"
    detail += f" at {hertz(disk.frequency)}" if disk.frequency < math.inf else ""
    detail += f", which allows {allowed_by(disk)}" if exact else ""
    brief = f"{value:.3g} ({allowed_by(disk)})"
    return Quantity(value, disk.error, disk.margin, most, detail, brief, disk.frequency)


def least_damping(case: Case, limit: float, exact: bool) -> Quantity:
    enough = 1.1 * limit + 1e-3  # a proof to a little beyond the limit settles it
    damping = case.damping if exact else case.model.least_damped(case.band, 1, enough)
    least, error, modes = damping.least, damping.error, case.modes(damping)
    ratio = Quantity(least, error, least - error, least + damping.rounding)
    detail, brief, frequency = "", "no mode in the band", math.nan
    if modes:
        detail, frequency = modes[0].description, modes[0].imag
        brief = f"{percent(least)} at {hertz(frequency)}"
    if ratio.low < limit <= least - damping.rounding:
        band = hertz(damping.band)
        detail = f"the roots up to {band} could not all be counted; lower damping_below"
    return ratio.worded(detail, brief, frequency)


def hinf_norm(case: Case, limit: float, exact: bool) -> Quantity:
    reached, bound, frequency = case.hinf if exact else case.model.hinf(limit)
    value = bound if bound < math.inf else reached
    detail = f"the gain from w to z is {value:.4g}"
    detail += f" at {hertz(frequency)}" if frequency < math.inf else ""
    return Quantity(value, bound - reached, reached, bound, detail, f"{value:.4g}", frequency)


def delay_margin(case: Case, limit: float, exact: bool) -> Quantity:
    scale = case.delay_scale if exact else case.model.delay_scale(limit * (1 + 2 * _CROSSING_RTOL))
    factor = min(scale.checked_to, scale.high)
    if factor == math.inf:
        brief = (
            stable_factors(scale.low, factor) if case.link_delays.any() else "no link has a delay"
        )
        return _UNBOUNDED.worded("", brief)
    error = _CROSSING_RTOL * factor
    low, high = factor - error, scale.high + scale.high_error + error
    error += scale.high_error * (factor == scale.high)
    state = "turns unstable at" if factor == scale.high else "is stable up to at least"
    detail = f"the loop {state} {factor:.4g} times the delays"
    if not scale.sharp:
        low, high = min(low, _BLURRED * scale.high), math.inf
    if low < limit <= high and not (scale.sharp and factor == scale.high):
        error, detail = math.inf, "a repeated root, which rounding scatters, limits the delays"
        if scale.sharp:
            detail = f"the search for a crossing stopped at {factor:.6g} times the delays"
    brief = stable_factors(scale.low, factor)
    return Quantity(factor, error, low, high, detail, brief, scale.high_frequency)


def sdn_outage(case: Case, limit: float, exact: bool) -> Quantity:
    """1 if the loop does not survive it."""
    return _fatal(case, [SDN_OUT], exact)


def link_outages(case: Case, limit: float, exact: bool) -> Quantity:
    """The number of links whose loss the loop does not survive."""
    return _fatal(case, case.link_outages, exact)


def _fatal(case: Case, outages: list[Outage], exact: bool) -> Quantity:
    fatal, undecided, unexamined = list[Outage](), list[Outage](), len(outages)
    for outage in outages:
        unexamined -= 1
        if not (stable := case.survives(outage)):
            (undecided if stable is None else fatal).append(outage)
            if not exact:
                break
    count = Quantity(len(fatal), len(undecided), len(fatal), len(fatal + undecided) + unexamined)
    if outages and case.simulated and outages[0].kind in case.problem.requirements.survive:
        count = replace(count, basis=Basis.SIMULATED)
    links = "" if outages == [SDN_OUT] else f"{len(outages)} link{'s' * (len(outages) != 1)}"
    if not (failing := fatal or undecided):
        return count.worded("", f"stable ({links})" if links else "stable")
    state = not_stable(False if fatal else None, case.sampled)
    brief = not_stable(False if fatal else None, False) + f" for {len(failing)} of {links}" * bool(
        links
    )
    return count.worded(f"the loop is {state} if {_failing(failing, len(outages))}", brief)


def _failing(outages: list[Outage], among: int) -> str:
    if outages == [SDN_OUT]:
        return "the whole SDN fails"
    if len(outages) == 1:
        return f"the link {outages[0].name} fails"
    names = ", ".join(outage.name for outage in outages[:_MOST_NAMED])
    more = f", and {len(outages) - _MOST_NAMED} more" if len(outages) > _MOST_NAMED else ""
    share = f"its {among}" if len(outages) == among else f"{len(outages)} of its {among}"
    return f"any one of {share} SDN links fails: {names}{more}"


def _survived(case: Case, kinds: Iterable[str]) -> Iterator[tuple[str, Case]]:
    """The outage of the SDN and that of the costliest link, where the model survives them."""
    for kind in kinds:
        rest = case.without_sdn if kind == "sdn" else case.without_costliest_link
        if rest is not None and rest.outage is not None and rest.model.stable:
            yield rest.outage.phrase, rest


def outage_gain(case: Case, limit: float, exact: bool) -> Quantity:
    """The gain margin during the outages that the loop must survive, and does."""
    margins = [
        (gain_margin(rest, limit, exact), phrase)
        for phrase, rest in _survived(case, case.problem.requirements.survive[::-1])
    ]
    least, phrase = min(margins, key=lambda pair: pair[0].value, default=(_UNBOUNDED, ""))
    if least.value == math.inf:
        return _UNBOUNDED
    detail = least.detail and f"{phrase}, {least.detail}"
    return least.worded(detail, f"bears a factor of {least.value:.4g}")


def outage_cost(case: Case, limit: float, exact: bool) -> Quantity:
    """J in the costliest outage that is survived, over J with no controller at all."""
    alone = case.without_control.rough_cost[0]
    # With constant delays the links' costs need the exact J, so a rough one would only add work.
    own = case.rough_cost if case.sampled else case.model.cost()
    if not own[0] < alone < math.inf:
        return Quantity.about(0.0, 0.0).worded("", "no outage is worse than no controller")
    kinds = ["sdn"] * (case.sampled or case.survives(SDN_OUT) is not False)
    kinds += ["any_link"] * any(map(math.isnan, case.link_outage_costs[0]))
    costs = [(rest.rough_cost, phrase) for phrase, rest in _survived(case, kinds)]
    links = zip(*(each.tolist() for each in case.link_outage_costs), case.link_outages, strict=True)
    costs += [((J, error), outage.phrase) for J, error, outage in links if math.isfinite(J)]
    (J, error), phrase = max(costs, key=lambda pair: pair[0][0], default=((0.0, 0.0), ""))
    detail = (
        f"{phrase} the loop is stable, but worse than with no controller at all: J is {J:.4g} "
        f"against {alone:.4g}"
    )
    ratio = Quantity.about(J / alone, error / alone)
    return ratio.worded(detail * (alone < J), f"{ratio.value:.3g} times J with no controller")


def packet_cost(case: Case, limit: float, exact: bool) -> Quantity:
    """J over that of the ideal loop."""
    J, ideal = case.cost, (case.ideal or case).cost.value
    ratio = J.value / ideal if ideal > 0 else 1.0
    brief = f"{ratio:.3g} times J without packets"
    words = f"the packets raise J by a factor of {ratio:.3g}" * (ratio > 1)
    return replace(Quantity.about(ratio, 0.0).worded(words, brief), basis=J.basis)


def period_margin(case: Case, limit: float, exact: bool) -> Quantity:
    """The factor on the period at which stability is first lost."""
    if not isinstance(case.model, MomentModel):
        return _UNBOUNDED
    factor = case.model.limits().period_high / case.sampled_loop.packets.period
    if not factor < math.inf:
        return _UNBOUNDED if factor > 0 else UNKNOWN
    detail = f"the loop is unstable in mean square with a {100 * (factor - 1):.2g}% longer period"
    return Quantity.about(factor, 0.0).worded(detail, stable_factors(0.0, factor))


def least_loss(case: Case) -> float:
    """The least chance of loss among the links in use."""
    routes = case.sampled_loop.routes if case.sampled else ()
    return min((route.channel.loss for route in routes), default=0.0)


def loss_margin(case: Case, limit: float, exact: bool) -> Quantity:
    """The factor on that chance at which stability is first lost, if all links lose alike."""
    if not isinstance(case.model, MomentModel) or not (loss := least_loss(case)):
        return _UNBOUNDED
    if not loss < (most := case.model.limits().loss_high) < 1:
        return UNKNOWN if math.isnan(most) else _UNBOUNDED
    detail = (
        f"the loop is unstable in mean square if its links lose {percent(most)} of their packets"
    )
    return Quantity.about(most / loss, 0.0).worded(detail, f"stable up to {percent(most)}")
