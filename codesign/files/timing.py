"""A model's sample time and dead times, which change what its matrices mean."""

from collections.abc import Collection, Mapping

from codesign.errors import InputError
from codesign.files.conventions import numbers_in, scope_of
from codesign.files.matrices import Variables, conversion, split_at_commas, split_subscripts
from codesign.files.reading import caveat
from codesign.model import KEYS

# The model's variable, the key that takes it, and the axis of the matrix that it runs along.
_DEAD_TIMES = {"B": ("InputDelay", "input_delay", 1), "C": ("OutputDelay", "output_delay", 0)}
_SAMPLE_TIMES = ("Ts", "ts", "dt", "tsam", "lti.tsam")
TIMING_VARIABLES = ("Ts", "InputDelay", "OutputDelay")


def check_timing(
    variables: Variables, name: str, key: str, beside: Collection[str], file: str
) -> None:
    """Refuse the matrix of a model object for `key` if the problem would drop the model's timing.

    Plain variables may not belong together, so they only give a note.
    """
    if key not in KEYS or KEYS[key].kind != "matrix":
        return
    if KEYS[key].section == "controller":
        _check_controller(variables, name, key, beside, file)
        return
    _check_continuous(variables, name, key)
    if key in _DEAD_TIMES:
        _check_dead_time(variables, name, key, beside, file)
    if key == "A":
        for matrix, (_, delay_key, _) in _DEAD_TIMES.items():
            delays = dead_times(variables, scope_of(name) + matrix, matrix)
            typed = isinstance(_written(beside, matrix), list | int | float)
            if delays and delay_key not in beside and (typed or matrix not in beside):
                caveat(f"{delays} is not zero, and is left out along with the model's {matrix}")


def dead_times(variables: Variables, name: str, key: str) -> str | None:
    """The variable with the dead times of the inputs in a B, or the outputs in a C, if any."""
    variable, _, axis = _DEAD_TIMES[key]
    whole, subscripts = split_subscripts(name)
    delays = scope_of(whole) + variable
    every = numbers_in(variables, delays)
    if every is not None and every.size > 1 and subscripts:
        picked = [*split_at_commas(subscripts[1:-1]), ":"][axis]
        delays += subscripts[0] + picked + subscripts[-1]
    values = numbers_in(variables, delays)
    values = every if values is None else values
    return delays if values is not None and values.any() else None


def _check_dead_time(
    variables: Variables, name: str, key: str, beside: Collection[str], file: str
) -> None:
    if not (delays := dead_times(variables, name, key)):
        return
    delay_key = _DEAD_TIMES[key][1]
    if delay_key in beside:
        _note_replaced(variables, delays, delay_key, beside)
    else:
        line = f'{delay_key} = "{file}:{delays}" to [{KEYS[delay_key].section}]'
        _object_to(variables, name, f"{delays} is not zero; add {line}")


def _check_continuous(variables: Variables, name: str, key: str) -> None:
    if not (found := _sample_time(variables, name)):
        return
    variable, period = found
    if variables[name].of_model:
        raise InputError(
            f"the model is discrete-time{f' (Ts = {period:g})' * (period > 0)}, and a plant must "
            "be continuous. Its d poles at z = 0 are dead time: take them out, and give "
            "input_delay = d * Ts. Then, in MATLAB or Octave, "
            f"{conversion(_model(name), 'd2c({})')} "
            "(Octave loads a model only after a first call of ss(1))"
        )
    if key == "A":
        caveat(
            f"the file also holds {variable.removeprefix(scope_of(name))} = {period:g}: if the "
            f"model is discrete-time, convert it first, since here A gives the derivative x'"
        )


def _check_controller(
    variables: Variables, name: str, key: str, beside: Collection[str], file: str
) -> None:
    of_model, scope = variables[name].of_model, scope_of(name)
    if of_model and any(dead_times(variables, scope + matrix, matrix) for matrix in _DEAD_TIMES):
        raise InputError(_delays_of_its_own(name))
    if not (scope + "A" in variables if of_model else key == "Ak"):
        return  # a static gain is the same at any rate, and a plain Ts may be the plant's
    found = _sample_time(variables, name)
    if "sample_time" not in beside and found:
        value = f'"{file}:{found[0]}"' if found[1] > 0 else "its period"
        advice = f"add sample_time = {value} to [controller]"
        _object_to(variables, name, f"{found[0]} says that the model is discrete-time; {advice}")
    elif found and found[1] > 0 and key == "Ak":
        _note_replaced(variables, found[0], "sample_time", beside)
    elif "sample_time" in beside and of_model and not found:
        raise InputError(
            "the model is continuous-time, but sample_time takes its matrices as discrete; "
            "give discretise and a period in its place"
        )


def _sample_time(variables: Variables, name: str) -> tuple[str, float] | None:
    for variable in (scope_of(name) + word for word in _SAMPLE_TIMES):
        value = numbers_in(variables, variable)
        if value is not None and value.size == 1 and value.item() != 0:
            return variable, value.item()
    return None


def _note_replaced(variables: Variables, variable: str, key: str, beside: Collection[str]) -> None:
    """Unless the key says the same. An operating point has no timing of its own."""
    values, written = numbers_in(variables, variable), _written(beside, key)
    if values is None or str(written).endswith(f":{variable}"):
        return
    if written not in (values.ravel().tolist(), values.flat[0] if values.size == 1 else []):
        shown = ", ".join(f"{x:g}" for x in values.ravel()[:6]) + ", ..." * (values.size > 6)
        caveat(f"{variable} is {shown}; the problem's {key} is used in its place")


def _written(beside: Collection[str], key: str) -> object:
    return beside.get(key) if isinstance(beside, Mapping) else None


def _object_to(variables: Variables, name: str, message: str) -> None:
    if variables[name].of_model:
        raise InputError(message)
    caveat(f"if the variables are one model, note that {message}")


def _delays_of_its_own(name: str) -> str:
    return f"the model has delays of its own; {conversion(_model(name), 'pade({}, 2)')}"


def _model(name: str) -> str:
    return scope_of(name).rstrip(".") or "sys"
