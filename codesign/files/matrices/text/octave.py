"""Octave's text form, which its `save` writes by default. No maintained library reads it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from codesign.errors import InputError
from codesign.files.matrices.model_objects import OBJECT_ADVICE, model_parts
from codesign.files.matrices.variables import (
    Array,
    Shape,
    Variable,
    Variables,
    check_shape,
    check_size,
    held,
    unreadable,
)
from codesign.files.numerals import to_float

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE)
_HEADER = re.compile(r"^[#%] (\w+): *(.*)$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ |sparse |bool |diagonal )*(matrix|scalar|bool)")


@dataclass
class _Block:
    """One value, with the fields or cells that follow it in the file."""

    name: str
    kind: str
    headers: dict[str, str]
    lines: list[str]
    shape: Shape
    parts: list["_Block"]


def read_octave(text: str) -> Variables:
    pieces = _START.split(text)[1:]
    entries = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    blocks = [_block(entry, entries) for entry in entries]
    return dict(item for block in blocks for item in _variables(block.name, block))


def _block(entry: tuple[str, str, str], following: Iterator[tuple[str, str, str]]) -> _Block:
    name, kind, body = entry[0].strip(), entry[1].strip(), entry[2]
    headers = dict(_HEADER.findall(body))
    lines = [line for line in body.split("\n") if line.strip() and line[0] not in "#%"]
    shape: Shape = (1, 1)
    if "ndims" in headers:
        shape = tuple(map(int, lines.pop(0).split()))
    elif "rows" in headers:
        shape = int(headers["rows"]), int(headers["columns"])
    count = 0 if "string" in kind else int(headers.get("length", 0))
    parts = []
    for _ in range(math.prod(shape) if kind == "cell" else count):
        part = next(following, None)
        if part is None:
            raise InputError(f"the file is damaged: it ends inside {name}")
        parts.append(_block(part, following))
    return _Block(name, kind, headers, lines, shape, parts)


def _variables(name: str, block: _Block) -> Iterator[tuple[str, Variable]]:
    if block.kind == "scalar struct":
        for field in block.parts:
            yield from _variables(f"{name}.{field.name}", field)
    elif block.kind == "struct":  # each field is a cell array, with a cell for each element
        for field in block.parts:
            for number, cell in enumerate(field.parts, 1):
                scope = name if len(field.parts) == 1 else f"{name}({number})"
                yield from _variables(f"{scope}.{field.name}", cell)
    elif block.kind == "class" and block.headers.get("classname") == "ss":
        yield from _state_space(name, block)
    elif block.kind == "cell" and all("string" in cell.kind for cell in block.parts):
        yield name, held(np.array(["".join(cell.lines) for cell in block.parts]))
    elif "string" in block.kind:
        yield name, held(np.array(block.lines))
    elif block.kind == "cell":
        for number, cell in enumerate(block.parts, 1):
            yield from _variables(f"{name}{{{number}}}", cell)
    elif block.kind in ("range", "double_range"):
        yield name, Variable(None, lambda _: _range(block))
    elif _NUMERIC.fullmatch(block.kind):
        yield name, Variable(block.shape, lambda _: _matrix(block))
    else:
        advice = f"; if it is a model, {OBJECT_ADVICE.format(name)}" * (block.kind == "class")
        yield name, unreadable(f"an Octave {block.kind} is not a real matrix{advice}")


def _state_space(name: str, block: _Block) -> Iterator[tuple[str, Variable]]:
    """Each field of an object is a cell array of one value. The sample time is in its parent."""
    values = {field.name: field.parts[0] for field in block.parts}
    values |= {field.name: field.parts[0] for field in values["lti"].parts}
    fields = dict(item for key, value in values.items() for item in _variables(key, value))
    try:
        for part, variable in model_parts(
            name, fields | {"Ts": held(_matrix(values["tsam"]))}
        ).items():
            yield part, replace(variable, of_model=True)
    except InputError as error:
        yield name, unreadable(str(error))


def _numbers(block: _Block, count: int) -> Array:
    words = " ".join(block.lines).replace("NA", "NaN").split()
    if len(words) != count:
        raise InputError(f"the file is damaged: expected {count} numbers, found {len(words)}")
    return np.array([to_float(word) for word in words])


def _range(block: _Block) -> Array:
    first, last, step = map(float, _numbers(block, 3))
    count = math.floor((last - first) / step * (1 + 3 * math.ulp(1))) + 1  # 0:0.1:0.3 has four
    check_shape((1, count))
    return first + step * np.arange(count)[None, :]


def _matrix(block: _Block) -> Array:
    shape = block.shape
    (check_shape if re.search("sparse|diagonal", block.kind) else check_size)(shape)
    if "sparse" in block.kind:
        entries = _numbers(block, 3 * int(block.headers["nnz"])).reshape(-1, 3)
        places = entries[:, :2]
        if not np.all((places >= 1) & (places <= shape) & (places == np.floor(places))):
            raise InputError("the file is damaged: an entry lies outside the matrix")
        matrix = np.zeros(shape)
        matrix[tuple(places.T.astype(int) - 1)] = entries[:, 2]
        return matrix
    if "diagonal" in block.kind:
        matrix = np.zeros(shape)
        np.fill_diagonal(matrix, _numbers(block, min(shape)))
        return matrix
    values = _numbers(block, math.prod(shape))
    return values.reshape(shape, order="F" if "ndims" in block.headers else "C")
