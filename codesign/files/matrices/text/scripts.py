"""Matrices assigned in a MATLAB, Octave, Scilab or Python script. No code is run."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from codesign.errors import InputError
from codesign.files.matrices.model_objects import model_parts
from codesign.files.matrices.text.literals import parse_literal
from codesign.files.matrices.variables import (
    Array,
    Expected,
    Variable,
    Variables,
    check_shape,
    held,
    unreadable,
)
from codesign.files.numerals import is_number, to_float
from codesign.files.reading import clipped

_SIGN = re.compile(
    r"^[ \t]*(?:[A-Za-z][\w.]*\s*=\s*)?(?:\.\.\.?\s*)?(?:(?:np\.)?array\()?"
    r"\[[\s\[]*(?:[-+.\d]+[\s,;\]eEdD]|%|\.\.\.)",
    re.MULTILINE,
)
# A quote after a name or a bracket is a transpose, and a % straight after a digit is no comment.
_QUOTED = r"""(?<![\w\])}.'])'[^'\n]*'|"[^"\n]*\""""
_COMMENT = re.compile(
    rf"({_QUOTED})|^[ \t]*%\{{[ \t]*$(?s:.*?)(?:^[ \t]*%\}}[ \t]*$|\Z)"
    r"|(?<![0-9])%(?!(?:pi|e|i|inf|nan)\b *[],;*/]).*|%[ \t]*[A-Za-z].*|#(?![A-Z]).*|//.*"
    r"|\.\.\.?[ \t]*(?:(?:%|//).*)?\n",
    re.MULTILINE,
)
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*=(?!=)\s*(.*)", re.DOTALL)
_CHANGE = re.compile(
    r"(?!(?:if|elseif|for|parfor|while|switch|case|function)\b)"
    r"([A-Za-z][\w.]*)\s*(?:[(\[{][^=]*[)\]}][\w.]*\s*[-+*/^]?|[-+*/^])=(?!=).*",
    re.DOTALL,
)
_AIRCRAFT = re.compile(r"^(\w[^=;\n]*)\.sys *= *syslin\(", re.MULTILINE)
_OPENING = re.compile(r"(?:function|def|clear\w*|import|from)(?:\s+[^=\s].*|\[.*)?", re.DOTALL)
_HARMLESS = re.compile(r"end|endfunction|clc|(?:close|format|pkg load)(?:[\s(][^=]*)?")
_MODELS = {"ss": "ABCDT", "dss": "ABCDET", "syslin": "TABCDX"}  # T: the time domain; X: x(0)
_FILLED: dict[str, Callable[[tuple[int, int]], Array]] = {
    "zeros": np.zeros,
    "ones": np.ones,
    "eye": lambda shape: np.eye(*shape),
}


def is_script(text: str, suffix: str) -> bool:
    coded = suffix in (".m", ".sce", ".sci", ".py") and "=" in text
    return coded or _SIGN.search(text) is not None


def read_script(text: str) -> Variables:
    """One literal, or assignments.

    Code that computes or changes a variable spoils that one. Other code, such as a branch or a
    call of another script, could change any of them, so it is refused.
    """
    variables: dict[str, Variable] = {}
    statements = _split(_COMMENT.sub(lambda match: match[1] or " ", _with_valid_name(text)), ";,\n")
    for statement in statements:
        if re.match(r"return\b", statement):
            break
        if _is_harmless(statement, variables):
            continue
        if assignment := _ASSIGNMENT.fullmatch(statement):
            name, code = assignment.groups()
            try:
                assigned = dict(_assigned(name, code, variables))
            except InputError as error:
                assigned = {name: unreadable(str(error))}
        elif change := _CHANGE.fullmatch(statement):
            name, assigned = change[1], {change[1]: unreadable(_not_run(statement))}
        elif len(statements) == 1:
            return {"": held(_value(statement, {}))}
        else:
            raise InputError(_not_run(statement))
        owner = name.rpartition(".")[0]
        if getattr(variables.get(f"{owner}.A"), "of_model", False):  # as in sys.Ts = 0.1
            name, assigned = owner, {owner: unreadable(_not_run(statement))}
        variables = {k: v for k, v in variables.items() if not k.startswith(f"{name}.")} | assigned
    return variables


def _with_valid_name(text: str) -> str:
    """JSBSim names its struct after the aircraft, even one that is called A320-200 or 737."""
    found = _AIRCRAFT.search(text)
    if found is None:
        return text
    valid = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^\w.]+", "_", found[1]))
    return text.replace(f"{found[1]}.", f"{valid}.")


def _is_harmless(statement: str, variables: Variables) -> bool:
    """A bare name shows a variable, or else runs a script."""
    if _OPENING.fullmatch(statement):
        return not variables
    return statement in variables or _HARMLESS.fullmatch(statement) is not None


def _split(text: str, separators: str) -> list[str]:
    """The pieces between the separators that stand outside all brackets and quotes."""
    pieces, depth, start = [], 0, 0
    for mark in re.finditer(rf"{_QUOTED}|[][(){{}}{separators}]", text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth == 0 and mark[0] in separators:
            pieces.append(text[start : mark.start()])
            start = mark.end()
    return [piece.strip() for piece in (*pieces, text[start:]) if piece.strip()]


def _call(code: str) -> tuple[str, list[str]]:
    call = re.fullmatch(r"(?:np\.|numpy\.)?(\w+)\s*\((.*)\)", code, re.DOTALL)
    return (call[1], _split(call[2], ",")) if call else ("", [])


def _assigned(name: str, code: str, known: Variables) -> Iterator[tuple[str, Variable]]:
    function, arguments = _call(code)
    if function not in _MODELS or not 3 <= len(arguments) <= len(_MODELS[function]):
        yield name, held(_value(code, known))
        return
    given = {
        letter: _value(argument, known)
        for letter, argument in zip(_MODELS[function], arguments, strict=False)
    }
    domain = given.get("T", np.zeros(1)).ravel().tolist() or [0]
    sample_time = {"c": 0, "d": -1}.get(domain[0], domain[0])
    if isinstance(sample_time, str):  # an option, such as 'InputDelay'
        raise InputError(_not_run(code))
    for part, array in model_parts(name, given | {"Ts": np.array([[sample_time]], float)}).items():
        yield part, held(array, of_model=True)


def _value(code: str, known: Variables) -> Array:
    function, arguments = _call(code)
    if code in known:
        return known[code].read(Expected())
    if is_number(code):
        return np.array([[to_float(code)]])
    if re.fullmatch(rf"{_QUOTED}|[\[{{](?:{_QUOTED}|[\s,;])*[]}}]", code):
        texts = [text[1:-1] for text in re.findall(_QUOTED, code)]
        return np.array(texts) if texts else np.zeros((0, 0))
    if code.startswith("[") and code.endswith("]") and not re.search(r"]\s*[-+*/\\^.']", code):
        return np.atleast_2d(parse_literal(code))
    if re.fullmatch(r"(?:\[[^][]*]|\w+)\.?'", code):
        return _value(code.rstrip(".'"), known).T
    if function == "array" and len(arguments) == 1:
        return _value(arguments[0], known)
    if function == "diag" and len(arguments) == 1 and len(row := _value(arguments[0], known)) == 1:
        return np.diag(row[0])
    if function in _FILLED and len(arguments) in (1, 2):
        sides = [_value(argument, known).ravel().tolist() for argument in arguments]
        if all(len(side) == 1 and str(side[0]).endswith(".0") for side in sides):
            shape = int(sides[0][0]), int(sides[-1][0])
            check_shape(shape)
            return _FILLED[function](shape)
    raise InputError(_not_run(code))


def _not_run(code: str) -> str:
    return (
        f"cannot read {clipped(code.partition(chr(10))[0])!r}: only numbers in brackets are read, "
        "and no code is run; run the script, and save the matrices to a .mat or CSV file"
    )
