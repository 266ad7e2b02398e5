"""A problem file with a comment on each group of keys."""

from dataclasses import dataclass, field
from typing import Any

from codesign.files.reading import one_line
from codesign.files.schema import SECTIONS, TABLE_LISTS, format_of
from codesign.files.toml_text import assignment, comment, table
from codesign.model import KEYS, Requirements

_EQUATIONS = """\
#   x'(t) = A x(t) + B u(t) + Bw w(t)            w is white noise of unit intensity
#   u(t)  = -Kd x(t - tau_d) - Ko x(t - tau_o)   Kd: the entries of K within a node; Ko: the rest
#   J     = {cost}"""
_GUIDE = {  # the comment above each group of keys
    "notes": "Doubts about the input, which every result shows. Delete one once it is settled.",
    "points": "Further operating points, at which every requirement must hold too.",
    "A": 'A matrix is a list of rows, or a file beside this one: "A.csv", "model.mat:sys.A". '
    "A number is a multiple of the identity. For Q and R, a flat list is a diagonal.",
    "Cz": "The cost as an output, in place of Q and R: z = Cz x + Dz u, and J = E[z'z].",
    "E": "The plant is E x' = A x + B u + Bw w. Algebraic states are eliminated.",
    "free_modes": "This many modes at the origin, such as a common angle, may drift.",
    "input_delay": "The dead time after each actuator. No margin, bill or outage moves it.",
    "sample_time": "The controller is discrete: u = -(Ck xk + K y), then xk <- Ak xk + Bk y.",
    "discretise": "The controller and the filters are continuous, and run in this discrete form.",
    "lan_period": "The LAN and the SDN each send at a period of their own.",
    "C": "What is measured, and at which node: y = C x, and K multiplies y in place of x.",
    "filters": "Each measurement passes through each [numerator, denominator], in falling powers "
    "of s. K has a column for each measurement through the first, then through the second.",
    "state_node": "The node of each state and of each input: names or numbers.",
    "lan_price": "The bill is 2 lan_price (nodes that send + nodes that receive) / tau_d "
    "+ sdn_price (links between nodes) / (tau_o - tau_d). "
    "Without a budget, design may spend what a dense gain costs at the delays below.",
    "delays": "If the network gives the delays below, design keeps them, and needs no prices.",
    "extra_delay": "Delay that no budget shortens: rows of [from, to, delay], or a table.",
    "K": "The gain, with u = -K x. evaluate, simulate and verify need it; design starts from it.",
    "Ak": "The controller's own states. In continuous time they add Ck (sI - Ak)^-1 Bk to K.",
    "tau_d": 'The delay within a node, and the whole delay between nodes: seconds, or "20 ms".',
    "J": "A claimed cost, for verify to check.",
    "forbidden_links": "Optional demands, for design to meet and verify to check. A link is "
    "[from, to]. The margin is a factor on both delays.",
    "min_disk_margin": "For a robust design, uncomment the next two lines or pass --robust: "
    "room for 4.4 dB or 28 degrees at all inputs at once, and stability with any one SDN link "
    "out, or all of them.",
    "period": "Sampled links: each sends a packet every period, which may come late or never.",
}
_USUAL: dict[str, Any] = {  # shown commented out
    **{key: KEYS[key].default for key in ("Bw", "Q", "R", "J_rtol")},
    "budget": 1e5,
    "delays": "fixed",
    "K": "gain.csv",
    "J": 10.0,
    "forbidden_links": [],
    "required_links": [],
    "min_tau_d": "1 ms",
    "min_tau_c": "5 ms",
    "min_delay_margin": 1.2,
    "min_decay_rate": 0.1,
    "max_J": 100.0,
    **Requirements().robust,
}


@dataclass
class Draft:
    """`offers` are shown commented out. `remarks` follow a key's value, and `lists` stand above."""

    name: str
    about: list[str]
    values: dict[str, Any]
    offers: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    lists: dict[str, list[str]] = field(default_factory=dict)

    def text(self) -> str:
        usual = {k: v for k, v in _USUAL.items() if not ("Cz" in self.values and k in ("Q", "R"))}
        shown = usual | self.offers | self.values
        cost = "E[z'z]" if "Cz" in self.values else "E[x'Qx + u'Ru]"
        lists = {key: shown.pop(key) for key in TABLE_LISTS if isinstance(shown.get(key), list)}
        lines = [
            *(comment(one_line(text)) for text in self.about),
            "#",
            _EQUATIONS.format(cost=cost),
            "",
        ]
        lines += [assignment("format", format_of(self.values)), assignment("name", self.name)]
        for key in filter(shown.__contains__, ("notes", "points")):
            lines += ["", *self._entry(key, shown[key])]
        for section, keys in SECTIONS.items():
            entries = [self._entry(key, shown[key]) for key in keys if key in shown]
            lines += ["", f"[{section}]"] * bool(entries)
            for place, entry in enumerate(entries):
                lines += [""] * (place > 0 and len(entry) > 1) + entry
        for key, tables in lists.items():
            for own in tables:
                lines += ["", table(f"[[{key}]]", own)]
        return "\n".join(lines) + "\n"

    def _entry(self, key: str, value: Any) -> list[str]:
        first, *rest = assignment(key, value).split("\n")
        lines = [
            first + (f"  # {one_line(self.remarks[key])}" if key in self.remarks else ""),
            *rest,
        ]
        above = [comment(_GUIDE[key])] if key in _GUIDE else []
        above += [f"# {one_line(text)}" for text in self.lists.get(key, ())]
        return [*above, "\n".join(line if key in self.values else f"# {line}" for line in lines)]
