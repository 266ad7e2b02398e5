"""The commands that study one given controller."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import codesign
import simulate as simulator
import validate
from codesign.errors import InputError
from validate.cli import options as flags
from validate.cli import watchdog
from validate.cli.parsing import number_list
from validate.cli.session import Exit, session

_EXIT_OF_SIMULATION = {"converged": Exit.PASS, "unstable": Exit.FAIL}
_DEFAULT_RTOL = 1e-8
_USABLE_ERROR = 1e-4  # of J: with no --rtol, rounding above the default is no reason for exit 3


def evaluate(
    file: flags.File,
    model: Annotated[
        str,
        Option(
            metavar="NAME", help="Take J from the true loop, or from its chebyshev or pade model."
        ),
    ] = "true",
    order: Annotated[
        int | None,
        Option(
            "-N",
            metavar="ORDER",
            help="Use this many Chebyshev points (10 by default), or this Pade order (8).",
        ),
    ] = None,
    rtol: Annotated[
        float | None,
        flags.share("--rtol", "Find the true J to this relative error. The default is 1e-8."),
    ] = None,
    time_limit: flags.AnalysisTime = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Decide stability, and work out the cost J.

    An unstable loop is an answer too, so the exit code is 0.
    """
    with session(as_json, out) as current:
        problem = codesign.load(file)
        watchdog.tell(watchdog.News.WORKING, "stability and J")
        cost = codesign.h2_cost(
            problem,
            model=flags.choice(model),
            N=order,
            rtol=_DEFAULT_RTOL if rtol is None else rtol,
        )
        usable = cost.J_error <= (rtol or _USABLE_ERROR) * cost.J
        undecided = cost.status == "undecided" or (
            cost.status == "tolerance_not_met" and not usable
        )
        current.finish(cost, Exit.INCONCLUSIVE if undecided else Exit.PASS, problem)


def margins(
    file: flags.File,
    time_limit: flags.AnalysisTime = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Find the stability margins and the least damping.

    The margins say how far the delays, the gain and the phase may move before the loop is unstable.
    """
    with session(as_json, out) as current:
        problem = codesign.load(file)
        watchdog.tell(watchdog.News.WORKING, "the margins")
        result = codesign.margins(problem)
        codes = {"complete": Exit.PASS, "not_stable": Exit.FAIL}
        current.finish(result, codes.get(result.status, Exit.INCONCLUSIVE), problem)


def stress(
    file: flags.File,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Try each operating point, and the loss of each link.

    The worst case comes first. The table is the answer, so the exit code is 0 even if a row is
    unstable.
    """
    with session(as_json, out) as current:
        result = validate.stress(
            codesign.load(file), jobs=jobs, scheduler=scheduler, progress=current.progress
        )
        current.finish(result, Exit.PASS if result.complete else Exit.INCONCLUSIVE)


def simulate(
    file: flags.File,
    rtol: Annotated[
        float | None,
        flags.share(
            "--rtol",
            "Simulate until the 95% interval is within this share of J. "
            "The default is 0.1%, or 1% with packets.",
        ),
    ] = None,
    engine: Annotated[
        str, Option(metavar="NAME", help="Integrate with the native engine, or with ddeint.")
    ] = "native",
    time_limit: flags.SimulationTime = flags.SIMULATION_SECONDS,
    step: Annotated[
        float | None,
        flags.duration("--step", "Take time steps of this length, such as 0.005 or 5ms."),
    ] = None,
    burn_in: Annotated[
        float | None,
        flags.duration("--burn-in", "Run each path this long before the average starts."),
    ] = None,
    horizon: Annotated[
        float | None, flags.duration("--horizon", "Average each path over this much time.")
    ] = None,
    paths: Annotated[int | None, Option(help="Simulate this many independent paths.")] = None,
    impulse: Annotated[
        bool, Option("--impulse", help="Integrate the impulse responses instead of noise.")
    ] = False,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Estimate J from the true loop under white noise.

    The step, burn-in, horizon and paths are chosen to meet --rtol, unless you set them.
    """
    with session(as_json, out) as current:
        problem = codesign.load(file)
        if impulse:
            if (step, burn_in, horizon, paths) != (None,) * 4:
                raise InputError("--impulse takes no --step, --burn-in, --horizon or --paths")
            energy = simulator.impulse_energy(
                problem,
                rtol=1e-3 if rtol is None else rtol,
                engine=flags.choice(engine),
                time_limit=time_limit,
            )
            current.finish(
                energy, _EXIT_OF_SIMULATION.get(energy.status, Exit.INCONCLUSIVE), problem
            )
        result = simulator.estimate_h2(
            problem,
            rtol=rtol,
            engine=flags.choice(engine),
            seed=seed,
            time_limit=time_limit,
            step=step,
            burn_in=burn_in,
            horizon=horizon,
            paths=paths,
            progress=current.progress,
        )
        current.finish(result, _EXIT_OF_SIMULATION.get(result.status, Exit.INCONCLUSIVE), problem)


def converge(
    file: flags.File,
    others: Annotated[
        list[Path] | None,
        Argument(help="Study these too, into one table and one figure.", metavar="[FILE]..."),
    ] = None,
    orders: flags.Orders = None,
    tolerance: Annotated[
        float, flags.share("--tolerance", "Find the least N with this relative error.")
    ] = 1e-3,
    rtol: flags.StudyRtol = None,
    time_limit: flags.SimulationTime = flags.SIMULATION_SECONDS,
    seed: flags.Seed = 0,
    plain_work: flags.PlainWork = 1.0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Show how the paper's J_N converges to the true J.

    J_N is the cost of a model with N Chebyshev points. The simulated J and the plain average over
    noisy paths stand beside it.
    """
    with session(as_json, out) as current:
        if others:
            watchdog.tell(watchdog.News.UNLIMITED)  # the limit is for each, which stops itself
        source: Any = [file, *others] if others else codesign.load(file)
        result = validate.converge(
            source,
            N=number_list("-N", orders, int),
            tolerance=tolerance,
            rtol=rtol,
            seed=seed,
            plain_work=plain_work,
            time_limit=time_limit,
            progress=current.progress,
        )
        codes = {_exit_of(each) for each in (result.cases.values() if others else [result])}
        codes |= {Exit.INCONCLUSIVE} if others and not result.complete else set()
        current.finish(result, Exit.FAIL if Exit.FAIL in codes else max(codes))


def _exit_of(study: "validate.Convergence") -> Exit:
    code = Exit.INCONCLUSIVE if study.cost.status == "undecided" else Exit.FAIL
    if study.simulation is not None:
        code = _EXIT_OF_SIMULATION.get(study.simulation.status, Exit.INCONCLUSIVE)
    return code or (Exit.INCONCLUSIVE if study.N_skipped else Exit.PASS)
