"""Which problems the paper's two methods take, and which of their demands they only check."""

from codesign.errors import InputError
from codesign.model import Problem, Requirements
from codesign.synthesis.paper.options import PaperOptions
from codesign.synthesis.paper.sdp import check_solver

# Every other requirement is only a filter, so a new one needs no entry here.
_STEERED_BY = ("forbidden_links", "required_links", "min_tau_d", "min_tau_c")
_NO_FILTER = ("max_J", "J_rtol", "damping_below")


def check_paper_method(method: str, problem: Problem, options: PaperOptions) -> None:
    """Raise InputError, before any work, if `admm-sdp` or `constant-delay` cannot run."""
    if misfits := _misfits(problem):
        first = "put filters in place of Ak, Bk and Ck, and " if problem.dynamic else ""
        raise InputError(
            f"{method} is for the paper's loop only, and cannot take {_listed(misfits)}; "
            f"{first}use the method direct"
        )
    given: list[str] = [key for key in ("K_min", "K_max") if key in problem.fields()]
    if given := given + ['delays = "fixed"'] * problem.network.fixed_delays:
        raise InputError(f"{method} cannot take {_listed(given)}; use the method direct")
    if method != "admm-sdp":
        return
    n, N, limit = problem.open_loop.plant.n, options.sdp_N, options.max_sdp_states
    if n * N > limit:
        raise InputError(
            f"admm-sdp takes at most {limit // N} states, and this plant has {n}: its SDPs would "
            f"have n * sdp_N = {n * N} states, above max_sdp_states = {limit}; "
            "use the method direct"
        )
    check_solver(options.solver)


def _misfits(problem: Problem) -> list[str]:
    """Judged on the loop, so that C = I, an invertible E or Cz with no cross term can pass."""
    loop, given = problem.open_loop, problem.fields()
    hidden = not loop.full_state
    present = {
        "measurements (C)": hidden and "C" in given,
        "filters": "filters" in given,
        "a dynamic controller": problem.dynamic,
        "algebraic states (a singular E)": hidden and loop.plant.n < problem.plant.n,
        "a cross term between x and u in the cost": loop.plant.cross.any(),
        "extra delays": problem.network.extra.any(),
        "dead times": loop.input_delay.any() or loop.output_delay.any(),
        "a digital controller": loop.law is not None or given.get("runs_at") == "actuator",
        "free modes": "free_modes" in given,
    }
    named = [name for name, found in present.items() if found]
    return named or ["signals other than the states"] * hidden


def filter_note(problem: Problem) -> str | None:
    """A sentence on what the methods design without, if the problem has any such thing."""
    unasked = vars(Requirements())
    ignored = [
        name
        for name, value in vars(problem.requirements).items()
        if value != unasked[name] and name not in _STEERED_BY + _NO_FILTER
    ]
    ignored += ["the operating points"] * bool(problem.points)
    ignored += ["the packets"] * bool(problem.packets)
    if not ignored:
        return None
    return (
        f"This method does not steer by {_listed(ignored)}. It only filters out the designs that "
        "fail, so the method direct may find better ones."
    )


def _listed(names: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))
