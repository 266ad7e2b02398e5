"""The source: each node's sums written out, with no loop, table or library."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from codesign.base import Matrix
from codesign.files.c_code.header import comment, signatures
from codesign.files.c_code.layout import Layout
from codesign.model import Program


def source(layout: Layout) -> str:
    blocks = [
        comment("A controller written by delay-codesign. Its header says how to call it."),
        f'#include "{layout.stem}.h"',
        f"#define REAL(value) (({layout.prefix}_real)(value))",
    ]
    bodies = {"init": _init, "send": _send, "step": _step if layout.sampled.at_actuator else _add}
    for node in layout.names:
        for verb, signature in signatures(layout, node).items():
            blocks.append(_function(signature, bodies[verb](layout, node)))
    return "\n\n".join([*blocks, _main(layout)]) + "\n"


def _function(signature: str, body: Iterable[str]) -> str:
    return "\n".join([signature, "{", *_indented(body), "}"])


def _indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.indent(line, "    ") for line in lines]


def _block(opening: str, body: Iterable[str]) -> list[str]:
    return [f"{opening} {{".lstrip(), *_indented(body), "}"]


def _sum(row: Matrix, names: Sequence[str]) -> str:
    terms = [f"REAL({x!r}) * {name}" for x, name in zip(row.tolist(), names, strict=True) if x]
    lines = [" + ".join(terms[first : first + 2]) for first in range(0, len(terms), 2)]
    return "\n    + ".join(lines) or "REAL(0)"


def _states(k: int, program: Program) -> list[str]:
    return [f"s->x{k}[{i}]" for i in range(len(program.A))]


def _advance(
    layout: Layout, k: int, program: Program, samples: list[str], outputs: list[str]
) -> list[str]:
    """Set the outputs to the program's part of u, and then take its step."""
    states = _states(k, program)
    names, real = [*states, *samples], f"{layout.prefix}_real"
    following, given = np.hstack([program.A, program.B]), -np.hstack([program.C, program.D])
    return [
        *(f"const {real} next{i} = {_sum(row, names)};" for i, row in enumerate(following)),
        *(f"{out} = {_sum(row, names)};" for out, row in zip(outputs, given, strict=True)),
        *(f"{state} = next{i};" for i, state in enumerate(states)),
    ]


def _limited(layout: Layout, inputs: Iterable[int]) -> list[str]:
    limits = [] if layout.limits is None else layout.limits.tolist()
    return [
        f"if (u[{i}] {side} REAL({sign * limits[i]!r})) u[{i}] = REAL({sign * limits[i]!r});"
        for i in (inputs if limits else ())
        for side, sign in ((">", 1), ("<", -1))
    ]


def _init(layout: Layout, node: int) -> list[str]:
    return [f"static {layout.names[node]}_state rest;", "*s = rest;"]


def _send(layout: Layout, node: int) -> list[str]:
    lines, ticks = [], layout.sampled.ticks
    for k, program in layout.running_on(node):
        samples = [f"y[{j}]" for j in program.reads]
        shares = [f"share[{i}]" for i in range(*layout.first_share[k : k + 2])]
        lines.append(f"sent[{k}] = {'1' if program.every == 1 else 's->tick == 0u'};")
        lines += _block(f"if (sent[{k}])", _advance(layout, k, program, samples, shares))
    return [*lines, f"s->tick = (s->tick + 1u) % {ticks}u;" if ticks > 1 else "(void)s;"]


def _add(layout: Layout, node: int) -> list[str]:
    """An actuator adds up the newest share of each of its links."""
    lines, upper, terms = [], layout.prefix.upper(), dict[int, list[str]]()
    for k, program in layout.arriving_at(node):
        held = [f"s->held{k}[{i}]" for i in range(len(program.drives))]
        taken = [f"{each} = share[{i}];" for i, each in enumerate(held, layout.first_share[k])]
        lines += _block(f"if (arrived[{k}] == {upper}_ARRIVED)", taken)
        if not layout.sampled.packets.hold:
            zeroed = [f"{each} = REAL(0);" for each in held]
            lines += _block(f"if (arrived[{k}] == {upper}_LOST)", zeroed)
        for driven, each in zip(program.drives.tolist(), held, strict=True):
            terms.setdefault(driven, []).append(each)
    sums = [f"u[{i}] = " + "\n    + ".join(each) + ";" for i, each in sorted(terms.items())]
    return lines + sums + _limited(layout, sorted(terms))


def _step(layout: Layout, node: int) -> list[str]:
    """A node at the actuator settles what stands for each sample, and then runs."""
    ((k, program),) = layout.running_on(node)
    on_loss, real = layout.sampled.packets.on_loss, f"{layout.prefix}_real"
    lines, samples = ["(void)y;", "(void)arrived;"] * (not len(program.reads)), []
    for place, j in enumerate(program.reads):
        samples.append({"hold": f"s->y[{place}]", "skip": f"y[{j}]"}.get(on_loss, f"used{j}"))
        if on_loss == "hold":
            lines.append(f"if (arrived[{j}]) {samples[-1]} = y[{j}];")
        elif on_loss != "skip":
            guess = _sum(program.H[place], _states(k, program))
            lines.append(f"const {real} used{j} = arrived[{j}] ? y[{j}] : {guess};")
    kept = [f"s->u[{place}]" for place in range(len(program.drives))]
    complete = "\n    && ".join(f"arrived[{j}]" for j in program.reads)
    opening = f"if ({complete})" if on_loss == "skip" else ""
    lines += _block(opening, _advance(layout, k, program, samples, kept))
    lines += [f"u[{i}] = {each};" for i, each in zip(program.drives, kept, strict=True)]
    return lines + _limited(layout, program.drives.tolist())


def _main(layout: Layout) -> str:
    sampled, real, upper = layout.sampled, f"{layout.prefix}_real", layout.prefix.upper()
    declared = [f"static {name}_state state{node};" for node, name in layout.names.items()]
    declared += [f"static {real} y[{upper}_SAMPLES], u[{upper}_INPUTS];"]
    calls, passed = [], "y, arrived, u"
    if sampled.at_actuator:
        declared += [f"static unsigned char arrived[{upper}_SAMPLES];"]
        declared += ["unsigned int tick = 0u;"] * (sampled.ticks > 1)
    else:
        declared += [f"static {real} share[{upper}_SHARES];"]
        declared += [f"static unsigned char arrived[{upper}_LINKS];"]
        passed = "share, arrived, u"
        calls = [
            f"{name}_send(&state{node}, y, share, arrived);"
            for node, name in layout.names.items()
            if layout.running_on(node)
        ]
    for node, name in layout.names.items():
        for _, program in layout.running_on(node) if sampled.at_actuator else ():
            for j, route in zip(program.reads, program.routes, strict=True):
                sent = " && tick == 0u" * (sampled.routes[route].channel.every > 1)
                calls.append(f"arrived[{j}] = (unsigned char)(!isnan(y[{j}]){sent});")
        if "step" in signatures(layout, node):
            calls.append(f"{name}_step(&state{node}, {passed});")
    calls += [f"tick = (tick + 1u) % {sampled.ticks}u;"] * (
        sampled.at_actuator and sampled.ticks > 1
    )
    reading = [
        "double value;",
        'const int count = scanf(" %lf%*[,;]", &value);',
        "if (count == EOF && j == 0) return 0;",
        *_block(
            "if (count != 1)",
            [f'fprintf(stderr, "each line needs %d numbers\\n", {upper}_SAMPLES);', "return 2;"],
        ),
        "y[j] = REAL(value);",
    ]
    printing = f"printf(\"%.17g%c\", (double)u[i], i + 1 < {upper}_INPUTS ? ' ' : '\\n');"
    tick = [
        *_block(f"for (int j = 0; j < {upper}_SAMPLES; j++)", reading),
        *calls,
        *_block(f"for (int i = 0; i < {upper}_INPUTS; i++)", [printing]),
        "fflush(stdout);",
    ]
    starts = [f"{name}_init(&state{node});" for node, name in layout.names.items()]
    about = "Reads a line of y for each tick, and prints u as if all that is sent came at once."
    return "\n".join(
        [
            "#ifdef CONTROLLER_MAIN\n#include <math.h>\n#include <stdio.h>\n",
            comment(about + " A nan is a missing sample." * sampled.at_actuator),
            _function("int main(void)", [*declared, *starts, *_block("for (;;)", tick)]),
            "#endif",
        ]
    )
