"""The header: what the arrays hold, and when to call each function."""

import textwrap

import numpy as np

from codesign.files.c_code.layout import Layout, remark

MARK = "/* A controller written by delay-codesign."


def comment(*paragraphs: str) -> str:
    lines = [line for text in paragraphs for line in textwrap.wrap(text, 92) or [""]]
    return "/* " + "\n * ".join(lines).replace(" \n", "\n") + " */"


def signatures(layout: Layout, node: int) -> dict[str, str]:
    """The functions of a node, by their last word."""
    name, real = layout.names[node], f"{layout.prefix}_real"
    flags, u = "const unsigned char arrived[]", f"{real} u[]"
    further = {"init": ""}
    if layout.sampled.at_actuator:
        further["step"] = f", const {real} y[], {flags}, {u}"
    else:
        if layout.running_on(node):
            further["send"] = f", const {real} y[], {real} share[], unsigned char sent[]"
        if layout.arriving_at(node):
            further["step"] = f", const {real} share[], {flags}, {u}"
    return {verb: f"void {name}_{verb}({name}_state *s{rest})" for verb, rest in further.items()}


def header(layout: Layout, precision: str) -> str:
    problem, sampled, upper = layout.problem, layout.sampled, layout.prefix.upper()
    sizes = {"SAMPLES": len(sampled.samples), "INPUTS": sampled.plant.m}
    if not sampled.at_actuator:
        sizes |= {"LINKS": len(sampled.routes), "SHARES": layout.first_share[-1]}
    defines = [f"#define {upper}_{word} {size}" for word, size in sizes.items()]
    if problem.packets is not None:
        defines.append(f"#define {upper}_TICK {sampled.packets.period!r}")
    if not sampled.at_actuator:
        defines += [f"#define {upper}_ARRIVED 1", f"#define {upper}_LOST 2"]
    listing = [f"y[{j}] is {remark(name)}" for j, name in enumerate(layout.sample_names)]
    listing += [f"u[{i}] is {remark(name)}" for i, name in enumerate(problem.names.inputs)]
    blocks = [
        comment(
            f"{MARK[3:]} Its source is named {remark(problem.name)}.",
            "",
            *_use(layout),
            "",
            f"Define CONTROLLER_SINGLE to compute in float. {precision}",
        ),
        f"#ifndef {upper}_H_INCLUDED\n#define {upper}_H_INCLUDED",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        f"#ifdef CONTROLLER_SINGLE\ntypedef float {layout.prefix}_real;\n"
        f"#else\ntypedef double {layout.prefix}_real;\n#endif",
        comment(*listing) + "\n" + "\n".join(defines),
        *(_node(layout, node) for node in layout.names),
        "#ifdef __cplusplus\n}\n#endif",
        "#endif",
    ]
    return "\n\n".join(blocks) + "\n"


def _use(layout: Layout) -> list[str]:
    upper, packets = layout.prefix.upper(), layout.sampled.packets
    common = (
        "Call each node's init once. All nodes number the arrays alike, and each touches only its "
        "own entries. y holds the measurements less any reference, and u the inputs to apply"
        + (", within their limits. " if layout.limits is not None else ". ")
        + (
            f"All nodes sample together, once in each {upper}_TICK."
            if layout.problem.packets
            else "The problem states no period, so the effect of sampling has not been examined."
        )
    )
    if layout.sampled.at_actuator:
        missing = {
            "hold": "the last one that was used takes its place",
            "zero": "it counts as 0",
            "predict": "the controller's guess takes its place",
            "skip": "the node's state and output stay as they are",
        }[packets.on_loss]
        return [
            common,
            "",
            "Call a node's step once for each tick, when its wait is over. arrived[j] says whether "
            f"that tick's y[j] is there. If not, {missing}. Throw a late sample away.",
        ]
    lost = (
        "which changes nothing, since the last packet holds"
        if packets.hold
        else "once the latest time for it has passed, and it then counts as zeros"
    )
    return [
        common,
        "",
        "Call a node's send at each tick. Where it sets sent[k], transmit the shares of link k. "
        "Call a node's step whenever packets come in, with their shares, and with arrived[k] = "
        f"{upper}_ARRIVED for those links and 0 for the others. Throw away a packet that was "
        f"sent before one already used. Report a lost one as {upper}_LOST, {lost}.",
    ]


def _node(layout: Layout, node: int) -> str:
    sampled, real, period = layout.sampled, f"{layout.prefix}_real", layout.sampled.packets.period
    lines, members = [f"Node {layout.label(node)}"], dict[str, int]()
    for k, program in layout.running_on(node):
        reads = ", ".join(f"y[{j}]" for j in program.reads) or "nothing"
        drives = ", ".join(f"u[{i}]" for i in program.drives)
        members[f"x{k}"] = len(program.A)
        if sampled.at_actuator:
            lines.append(f"It waits {program.wait:.12g}, and works out {drives} from {reads}.")
            members["y"] = len(program.reads) * (sampled.packets.on_loss == "hold")
            members["u"] = len(program.drives)
            every = np.array([sampled.routes[route].channel.every for route in program.routes])
            if len(slow := program.reads[every > 1]):
                listed = ", ".join(f"y[{j}]" for j in slow)
                lines.append(f"Of these, {listed} is sent only once in {sampled.ticks} ticks.")
        else:
            first, target = layout.first_share[k], layout.label(sampled.routes[k].target)
            pace = f" every {program.every * period:.12g}" * bool(layout.problem.packets)
            shares = ", ".join(f"share[{first + i}]" for i in range(len(program.drives)))
            lines.append(
                f"Link {k} to node {target} carries {shares}{pace}: its part of {drives}, "
                f"from {reads}."
            )
    if not sampled.at_actuator:
        members |= {f"held{k}": len(each.drives) for k, each in layout.arriving_at(node)}
    fields = [f"    {real} {member}[{size}];\n" for member, size in members.items() if size]
    name = layout.names[node]
    struct = f"typedef struct {{\n{''.join(fields)}    unsigned int tick;\n}} {name}_state;"
    prototypes = [f"{each};" for each in signatures(layout, node).values()]
    return "\n".join([comment(*lines), struct, *prototypes])
