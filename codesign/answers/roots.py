"""The public face of the stability analysis: `rightmost_roots`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from codesign.analysis import PreparedLoop, Spectrum, Stability, find_spectrum, stable_windows
from codesign.base import Result, blas_threads_for, frame_of, whole_number
from codesign.cases import only_of_the_ideal_loop, sentence
from codesign.errors import InputError
from codesign.model import Loop, Problem, ProblemFields, System, as_problem, takes_a_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LEAST_SHARE = 0.1  # of the largest participation, for a state to be named (chosen)
_NOISE_RATE = 1e-5  # chosen, of the plant's speed: a slower root may be a free mode
_MAX_ROOTS = 1000
_MOST_FREE_MODES = 6  # that are looked for unasked: a formation's position and speed in space
UNMIX_ADVICE = "If subsystems drive each other only one way, give the model in states that show it."


@dataclass(frozen=True)
class CharacteristicRoot:
    """A root real + i imag, and its mirror image. `states` take part in it; they count from 0."""

    real: float
    imag: float
    error: float
    multiplicity: int
    states: tuple[int, ...]


@dataclass(frozen=True)
class Roots(Result):
    """The rightmost roots. `certificate` says why no other lies right of `complete_right_of`."""

    stable: bool
    status: Stability
    abscissa: float
    abscissa_error: float
    roots: tuple[CharacteristicRoot, ...]
    complete_right_of: float
    certificate: str
    message: str

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.roots)

    def _draw(self) -> "Figure":
        """The roots in the complex plane."""
        from codesign.figures import roots_in_the_plane

        return roots_in_the_plane(self.roots, self.stable, self.complete_right_of)


@takes_a_problem
def rightmost_roots(
    system: Problem | System | None = None,
    /,
    *,
    count: int = 6,
    **fields: Unpack[ProblemFields],
) -> Roots:
    """The `count` rightmost roots of the true delayed loop, a conjugate pair counting once.

        det(sI - A + B sum_k K_k exp(-s tau_k)) = 0

    Free modes are left out. Roots that tie with the last are included. Fewer come back if the
    loop has no more, or if no more could be proved to be next. Packets and limits are left out,
    as the message then says.
    """
    problem = as_problem(system, fields)
    loop = problem.loop
    count = whole_number("count", count, least=1, most=_MAX_ROOTS)
    with blas_threads_for(loop.plant.n):
        roots = describe_spectrum(problem, find_spectrum(PreparedLoop(loop), count))
    whose = sentence(only_of_the_ideal_loop(problem, "this answer"))
    return replace(roots, message=f"{whose} {roots.message}".lstrip())


def describe_spectrum(problem: Problem, spectrum: Spectrum) -> Roots:
    roots = tuple(
        CharacteristicRoot(
            root.s.real,
            root.s.imag,
            root.error,
            root.multiplicity,
            tuple(
                np.flatnonzero(
                    root.participation >= _LEAST_SHARE * root.participation.max()
                ).tolist()
            ),
        )
        for root in spectrum.roots
    )
    return Roots(
        spectrum.stability is Stability.STABLE,
        spectrum.stability,
        spectrum.abscissa,
        spectrum.abscissa_error,
        roots,
        spectrum.line,
        _certificate(spectrum),
        _message(problem, spectrum, roots),
    )


def _certificate(spectrum: Spectrum) -> str:
    if spectrum.line == math.inf:
        return "The roots could not be counted, so others may lie further right."
    if not spectrum.complete:
        return (
            f"The argument principle counts no root right of Re s = {spectrum.line:.6g}. Left of "
            "that the roots lie too close together to count, so the rightmost may have been missed."
        )
    if spectrum.line == -math.inf:
        return "No delay acts around a closed path, so these eigenvalues are all the roots."
    count = sum(root.with_mirror for root in spectrum.roots if root.s.real > spectrum.line)
    return (
        f"Right of Re s = {spectrum.line:.6g} the loop has {count} root{'s' * (count != 1)}: "
        "Newton's method found every root that the argument principle counts."
    )


def _message(problem: Problem, spectrum: Spectrum, roots: tuple[CharacteristicRoot, ...]) -> str:
    if spectrum.stability is Stability.STABLE and not spectrum.complete:
        rates = f"between {0 - spectrum.line:.6g} and {-spectrum.abscissa:.6g}"
        return f"The loop is stable: its slowest mode decays at a rate {rates}."
    if spectrum.stability is Stability.STABLE:
        message = (
            f"The loop is stable: its slowest mode decays at the rate {-spectrum.abscissa:.6g}."
        )
        # Noise in a linearisation may as well leave a common angle just left of the axis.
        if not roots[0].imag and roots[0].real > -_NOISE_RATE * _speed(problem.loop):
            advice = _free_mode_advice(problem)
            message += advice and f" {_taking_part(problem, roots[:1])} {advice}"
        return message
    if spectrum.stability is Stability.UNDECIDED and spectrum.line <= 0:
        return (
            f"Stability is not proved: rounding could move the repeated root {_text(roots[0])} by "
            f"{roots[0].error:.2g}. {UNMIX_ADVICE}"
        )
    if spectrum.stability is Stability.UNDECIDED:
        return (
            "No unstable root was found, but the roots could not be counted, so stability is not "
            "proved. The loop gain stays high over very many periods of the delay."
        )
    if faults := problem.open_loop.faults:
        return f"The loop is {spectrum.stability}. {' '.join(faults)}"
    if spectrum.stability is Stability.MARGINAL:
        on_axis = [root for root in roots if any(root.real == r.s.real for r in spectrum.on_axis)]
        return (
            f"The loop is marginal: the root {_text(on_axis[0], on_axis=True)} lies on the "
            f"imaginary axis, so J is not finite. {_taking_part(problem, on_axis)} "
            + (_free_mode_advice(problem) or "Feed them back, or remove the mode from the model.")
        )
    message = f"The loop is unstable: it has the root {_text(roots[0])}."
    if advice := _free_mode_advice(problem):
        return f"{message} {_taking_part(problem, roots[:1])} {advice}"
    return f"{message} {_remedy(problem.loop)}"


def _speed(loop: Loop) -> float:
    """About the largest eigenvalue of A."""
    return float(np.sqrt(np.abs(loop.plant.A * loop.plant.A.T).sum(axis=1).max()))


def _is_stable(loop: Loop) -> bool:
    return find_spectrum(PreparedLoop(loop)).stability is Stability.STABLE


def _taking_part(problem: Problem, roots: Sequence[CharacteristicRoot]) -> str:
    states = sorted({state for root in roots for state in root.states})
    names = dict.fromkeys(problem.open_loop.labels[state].name for state in states)
    return f"The states that take part are {', '.join(names)} (counting from 1)."


def _free_mode_advice(problem: Problem) -> str:
    """The line to add, if the loop is stable but for modes at the origin that nothing sees."""
    declared = problem.fields().get("free_modes", 0)
    for count in range(declared + 1, _MOST_FREE_MODES + 1):
        try:
            loop = problem.replace(free_modes=count, points=None).loop
        except InputError:
            break
        if loop.free.size > problem.loop.free.size and _is_stable(loop):
            return (
                "That is a mode at the origin which neither the cost nor the gain sees, like a "
                "grid's common angle. If it may drift, the loop is stable with the line "
                f"`free_modes = {count}` in [plant]."
            )
    return ""


def _remedy(loop: Loop) -> str:
    """The sign is blamed only if the gain fails without delay too."""
    if loop.longest and (windows := stable_windows(loop, 1.0, most=1)[0]):
        low, high = windows[0]
        if low == 0:
            return (
                "Without delay it is stable, so the sign of K is right: shorten the delays to "
                f"below {high:.4g} of their length, or design K for them."
            )
        return (
            f"It is stable with the delays at {low:.4g} to {high:.4g} of their length: "
            "change them, or design K for them."
        )
    if _is_stable(loop.amplified(-1.0)):
        return "With -K it is stable: the convention here is u = -K x, so check the sign."
    return "Design a new gain for these delays."


def _text(root: CharacteristicRoot, *, on_axis: bool = False) -> str:
    return f"{0.0 if on_axis else root.real:.6g}" + (f" +/- {root.imag:.6g}i" if root.imag else "")
