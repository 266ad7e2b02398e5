"""The page for each kind of result."""

import math
from dataclasses import replace
from functools import singledispatch

from codesign.answers import Cost, Margins
from codesign.cases import Review
from codesign.errors import InputError
from codesign.model import Problem
from codesign.synthesis import BudgetStudy, DesignResult
from simulate import Estimate, ImpulseEnergy
from validate.baseline import BaselineCheck
from validate.batch_result import Batch
from validate.checks import OUT_OF_TIME
from validate.convergence import Convergence
from validate.pipeline import Run
from validate.report.pages.designs import front_section, price_sections
from validate.report.pages.inputs import inputs_section
from validate.report.pages.packets import packet_facts, packet_sections
from validate.report.pages.page import Page, Plot, Section, Table
from validate.report.pages.robustness import margin_facts, margins_section, stress_section
from validate.report.pages.sections import (
    checks_section,
    convergence_section,
    loop_section,
    simulation_table,
    stability_section,
)
from validate.report.pages.standing import answers, spots_of, standing_table
from validate.report.views import BATCH_COLUMNS, WAYS_OVER_PACKETS, WAYS_TO_J
from validate.shortfall import REJECTED, Shortfall
from validate.stressing import Stress, survey
from validate.summaries import best_design, budget_summary, design_summary
from validate.verification import Verification


@singledispatch
def page_for(result: object, problem: Problem | None) -> Page:
    """`problem` is needed only by the results that do not hold their own."""
    raise InputError(f"there is no report for a {type(result).__name__}")


def _needed(problem: Problem | None) -> Problem:
    if problem is None:
        raise InputError("a report of this result needs its problem too: pass problem=...")
    return problem


def _loop_facts(problem: Problem) -> dict[str, object]:
    plant, network = problem.plant, problem.network
    return {
        "local delay tau_d": problem.tau_d,
        "remote delay tau_o": problem.tau_o,
        "bill S": problem.bill if network.priced else None,
        "budget": network.budget,
        "states, inputs, nodes": f"{plant.n}, {plant.m}, {len(network.nodes)}",
    }


def _cost_facts(cost: Cost | Verification) -> dict[str, object]:
    finite = {"cost J": cost.J, "error in J": cost.J_error, "H2 norm, the root of J": cost.h2_norm}
    facts: dict[str, object] = {key: value for key, value in finite.items() if value < math.inf}
    if cost.J_ideal is None:
        return facts | {"rightmost real part": cost.abscissa}
    if isinstance(cost, Cost) and cost.left_out:
        facts = {"J of a model that is not the deployed loop": facts.get("cost J")}
    if isinstance(cost, Verification) and not cost.packets[0].exact and facts:
        facts = {"cost J, simulated": float(f"{cost.J:.4g}"), "error in J": facts.get("error in J")}
    return facts | {"J without packets": cost.J_ideal, "its rightmost real part": cost.abscissa}


@page_for.register
def _verification(result: Verification, _: Problem | None) -> Page:
    problem = result.problem
    stability = stability_section(problem, result.margins)  # first, as its map takes longest
    review, robustness, spots, table = Review(problem), [], [], None
    # What the time limit kept from the verdict is not worked out for its page.
    if result.margins.stable and not any(OUT_OF_TIME in line for line in result.cautions):
        spots, table = spots_of(review), survey(review)
        robustness = [margins_section(review, result.margins), stress_section(table)]
    body = [
        checks_section(result.checks),
        *packet_sections(
            problem, result.J, result.J_ideal, margins=result.margins, found=result.packets
        ),
        *robustness,
        convergence_section(result.convergence),
        stability,
        loop_section(problem, result.seed),
        inputs_section(problem),
    ]
    facts = _cost_facts(result) | packet_facts(problem, result.margins) | _loop_facts(problem)
    if 0 < result.slowest_period < math.inf:
        facts["period that raises J by 10%"] = float(f"{result.slowest_period:.3g}")
    return Page(
        "Verification",
        "validate.verify",
        result.summary,
        body,
        problem,
        result.verdict,
        facts,
        result.seed,
        cautions=result.cautions,
        answers=answers(result, spots, table),
        standing=standing_table(spots, review) if spots else None,
    )


@page_for.register
def _design(result: DesignResult, _: Problem | None) -> Page:
    chosen, best = result.to_problem(), result.front[result.best]
    body = [
        *price_sections(result),
        front_section(result),
        loop_section(chosen, None),
        inputs_section(chosen),
    ]
    facts: dict[str, object] = {"J of a model that is not the deployed loop": best.J}
    if best.J_is_exact:
        facts = {"cost J": best.J, "error in J": best.J_error}
    if chosen.points:
        facts |= {"mean J over the points": best.J_mean, "worst J": best.J_worst}
    if chosen.packets:
        facts["J without packets"] = best.J_ideal
    facts["SDN links"] = best.n_off
    return Page(
        "Design",
        "codesign.design",
        design_summary(result),
        body,
        result.problem,
        facts=facts | _loop_facts(chosen),
    )


@page_for.register
def _run(result: Run, _: Problem | None) -> Page:
    front = front_section(result.design)
    front = replace(front, text=[best_design(result.design), *front.text])
    page = Page("", "", result.summary, [], verdict=result.verdict)
    if result.verification is not None:
        page = _verification(result.verification, None)
    return replace(
        page,
        title="Design and verification",
        call="validate.run",
        summary=result.summary,
        sections=[*price_sections(result.design), *page.sections, front],
        problem=result.design.problem,
    )


@page_for.register
def _shortfall(result: Shortfall, _: Problem | None) -> Page:
    body = []
    if result.closest is not None:
        text = (
            f"This design came closest, and does not meet the requirements. {REJECTED} holds it, "
            "with the requirements, so verify fails it and shows every check."
        )
        table = Table("rejected", "The rejected design", result.to_frame(), folded=False)
        body = [
            Section("The rejected design", [text], tables=[table]),
            loop_section(result.closest, None),
            inputs_section(result.closest),
        ]
    return Page("No design", "codesign.design", result.error, body, result.problem, result.verdict)


@page_for.register
def _convergence(result: Convergence, _: Problem | None) -> Page:
    section = convergence_section(result)
    facts = _cost_facts(result.cost) | _loop_facts(result.problem)
    seed = result.simulation.seed if result.simulation else None
    return Page(
        "Convergence",
        "validate.converge",
        result.message,
        [section, inputs_section(result.problem)],
        result.problem,
        facts=facts,
        seed=seed,
    )


@page_for.register
def _cost(result: Cost, problem: Problem | None) -> Page:
    problem = _needed(problem)
    columns = ["model", "order", "status", "J", "J_error", *["J_ideal"] * bool(problem.packets)]
    table = Table("cost", "The cost", result.to_frame(), columns, folded=False)
    J = math.nan if result.left_out else result.J
    body = [
        Section("Cost", tables=[table]),
        *packet_sections(problem, J, result.J_ideal),
        stability_section(problem),
        inputs_section(problem),
    ]
    facts = _cost_facts(result) | _loop_facts(problem)
    return Page("Evaluation", "codesign.h2_cost", result.message, body, problem, facts=facts)


@page_for.register
def _margins(result: Margins, problem: Problem | None) -> Page:
    problem = _needed(problem)
    section = stability_section(problem, result)
    tables = [replace(table, folded=table.name != "margins") for table in section.tables]
    body = packet_sections(problem, math.nan, None, margins=result)
    if result.stable:
        body.append(replace(margins_section(Review(problem), result), text=()))
    body += [replace(section, tables=tables), inputs_section(problem)]
    return Page(
        "Margins",
        "codesign.margins",
        result.message,
        body,
        problem,
        facts=packet_facts(problem, result) | margin_facts(result) | _loop_facts(problem),
    )


@page_for.register
def _stress(result: Stress, _: Problem | None) -> Page:
    problem = result.problem
    section = stress_section(result)
    tables = [replace(table, folded=False) for table in section.tables]
    body = [replace(section, text=(), tables=tables), inputs_section(problem)]
    facts = _loop_facts(problem)
    return Page("Stress", "validate.stress", result.summary, body, problem, facts=facts)


@page_for.register
def _estimate(result: Estimate, problem: Problem | None) -> Page:
    problem = _needed(problem)
    tables = [
        simulation_table(result, folded=False),
        Table("estimate", "The whole estimate", result.to_frame(), columns=()),
    ]
    ways = WAYS_TO_J[1:] if problem.packets is None else WAYS_OVER_PACKETS
    body = [
        Section("Estimates with 95% intervals", ways, tables=tables),
        *packet_sections(problem, result.J, vars(result).get("J_ideal"), simulated=True),
        loop_section(problem, result.seed),
        inputs_section(problem),
    ]
    facts = {
        key: vars(result)[key] for key in ("J", "engine", "step", "paths", "burn_in", "horizon")
    }
    return Page(
        "Simulation",
        "simulate.estimate_h2",
        result.message,
        body,
        problem,
        facts=facts | _loop_facts(problem),
        seed=result.seed,
    )


@page_for.register
def _impulse(result: ImpulseEnergy, problem: Problem | None) -> Page:
    problem = _needed(problem)
    columns = ["J", "J_error", "J_state", "J_control", "engine", "step", "status"]
    table = Table("impulse", "The impulse energy", result.to_frame(), columns, folded=False)
    body = [Section("Energy of the impulse responses", tables=[table]), inputs_section(problem)]
    return Page(
        "Impulse energy",
        "simulate.impulse_energy",
        result.message,
        body,
        problem,
        facts=_loop_facts(problem),
    )


@page_for.register
def _budget(result: BudgetStudy, _: Problem | None) -> Page:
    plot = Plot("budget", "The best design found within each budget.", result.plot)
    table = Table("budget", "J against the budget", result.to_frame(), folded=False)
    body = [
        Section("J against the budget", plots=[plot], tables=[table]),
        inputs_section(result.problem),
    ]
    return Page("Budget", "codesign.budget_study", budget_summary(result), body, result.problem)


@page_for.register
def _baseline(result: BaselineCheck, _: Problem | None) -> Page:
    table = Table("check", "Obtained against expected", result.to_frame(), folded=False)
    body = [Section("Obtained against expected", tables=[table])]
    return Page("Regression check", "validate.check", result.summary, body, verdict=result.verdict)


@page_for.register
def _batch(result: Batch, _: Problem | None) -> Page:
    links, columns = [row.report for row in result.rows], (*BATCH_COLUMNS, "summary")
    table = Table("batch", "Cases", result.to_frame(), columns, folded=False, links=links)
    body = [Section("Cases", tables=[table])]
    return Page(
        "Batch", "validate.batch", result.summary, body, verdict=result.verdict, seed=result.seed
    )
