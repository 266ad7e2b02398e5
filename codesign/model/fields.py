"""The table of keys: all that states a problem, in a file or as keyword arguments."""

import difflib
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Protocol, TypedDict, get_type_hints

from numpy.typing import ArrayLike

from codesign.errors import InputError
from codesign.model.key import Key
from codesign.model.network import Label


class System(Protocol):
    """A python-control or SciPy system: state space, transfer function, or zeros and poles."""

    @property
    def dt(self) -> Any: ...


Array = ArrayLike | None
Number = float | None
Nodes = Sequence[Label] | ArrayLike | None
Links = Sequence[Sequence[Label]] | None


# fmt: off
class ProblemFields(TypedDict, total=False):
    """Every key of a problem file. None stands for the default.

    The rows of one format keep their order, since the hash of a problem's inputs follows it.
    """

    A: Annotated[ArrayLike, Key(
        "plant", "matrix", 1, "the state matrix: x' = A x + B u + Bw w",
        shape=("state", "state"), at_point=2)]
    B: Annotated[ArrayLike, Key(
        "plant", "matrix", 1, "the input matrix", shape=("state", "input"), at_point=2)]
    Bw: Annotated[Array, Key(
        "plant", "matrix", 1, "the way in of the noise: w is white, of unit intensity",
        shape=("state", None), default=1.0, filled=True, at_point=2)]
    Q: Annotated[Array, Key(
        "plant", "matrix", 1, "the weight on the states: J = E[x'Qx + u'Ru]",
        shape=("state", "state"), default=1.0, filled=True, at_point=3)]
    R: Annotated[Array, Key(
        "plant", "matrix", 1, "the weight on the inputs",
        shape=("input", "input"), default=1.0, filled=True, at_point=3)]
    Cz: Annotated[Array, Key(
        "plant", "matrix", 2, "the states' part of the output z: J = E[z'z], in place of Q and R",
        shape=(None, "state"), at_point=3)]
    Dz: Annotated[Array, Key(
        "plant", "matrix", 2, "the inputs' part of the output z: z = Cz x + Dz u",
        shape=(None, "input"), default=0.0, filled=True, at_point=3)]
    cross_weight: Annotated[Array, Key(
        "plant", "matrix", 2, "the weight on states times inputs: J gains 2 E[x' cross_weight u]",
        shape=("state", "input"), at_point=3)]
    E: Annotated[Array, Key(
        "plant", "matrix", 2, "the mass matrix: E x' = A x + B u + Bw w",
        shape=("state", "state"), at_point=2)]
    free_modes: Annotated[int | None, Key(
        "plant", "count", 2, "how many modes at the origin may drift", default=0, at_point=3)]
    input_delay: Annotated[Array, Key(
        "plant", "each", 3, "the dead time after each actuator: no margin or bill moves it",
        unit="time", shape=("input", None))]
    state_names: Annotated[Sequence[str] | None, Key(
        "plant", "names", 3, "the name of each state", shape=("state", None), at_point=3)]
    input_names: Annotated[Sequence[str] | None, Key(
        "plant", "names", 3, "the name of each input", shape=("input", None))]

    C: Annotated[Array, Key(
        "measurements", "matrix", 2, "what is measured: y = C x, and u = -K y",
        shape=(None, "state"), at_point=2)]
    output_node: Annotated[Nodes, Key(
        "measurements", "nodes", 2, "the node of each measurement",
        shape=("measurement", None), filled=True)]
    output_delay: Annotated[Array, Key(
        "measurements", "each", 3, "the dead time of each sensor: it holds y(t - output_delay)",
        unit="time", shape=("measurement", None))]
    output_names: Annotated[Sequence[str] | None, Key(
        "measurements", "names", 3, "the name of each measurement", shape=("measurement", None))]
    filters: Annotated[Sequence[Sequence[ArrayLike] | System] | System | None, Key(
        "measurements", "filters", 2,
        "the filters on every measurement: a list of [numerator, denominator]")]

    state_node: Annotated[Nodes, Key(
        "network", "nodes", 1, "the node of each state",
        shape=("state", None), filled=True, at_point=3)]
    input_node: Annotated[Nodes, Key(
        "network", "nodes", 1, "the node of each input", shape=("input", None), filled=True)]
    lan_price: Annotated[Number, Key(
        "network", "number", 1, "the price of the network within the nodes")]
    sdn_price: Annotated[Number, Key(
        "network", "number", 1, "the price of the network between the nodes")]
    budget: Annotated[Number, Key("network", "number", 1, "the largest bill", strict=True)]
    delays: Annotated[str | None, Key(
        "network", "choice", 3, "whether design chooses the delays, or keeps those that are given",
        default="designed", choices=("designed", "fixed"))]
    extra_delay: Annotated[Sequence[Sequence[Label | float]] | None, Key(
        "network", "link_delays", 2, "further delay on single links: rows of [from, to, delay]",
        unit="time")]

    K: Annotated[ArrayLike | System | None, Key(
        "controller", "matrix", 1, "the gain: u = -K y", shape=("input", "signal"))]
    Ak: Annotated[Array, Key(
        "controller", "matrix", 2,
        "the controller's own dynamics: u = -(Ck (sI - Ak)^-1 Bk + K) y",
        shape=("controller state", "controller state"))]
    Bk: Annotated[Array, Key(
        "controller", "matrix", 2, "the controller's input matrix",
        shape=("controller state", "signal"))]
    Ck: Annotated[Array, Key(
        "controller", "matrix", 2, "the controller's output matrix",
        shape=("input", "controller state"))]
    K_derivative: Annotated[Array, Key(
        "controller", "matrix", 3, "the gain on the derivative: u gains -K_derivative y'",
        shape=("input", "signal"))]
    sample_time: Annotated[Number, Key(
        "controller", "number", 3,
        "the step of a discrete controller: u = -(Ck xk + K y), then xk <- Ak xk + Bk y",
        unit="time", strict=True)]
    discretise: Annotated[str | None, Key(
        "controller", "choice", 3, "the discrete form in which the filters and the controller run",
        choices=("tustin", "zoh", "backward"))]
    runs_at: Annotated[str | None, Key(
        "controller", "choice", 3, "the end of the links at which the controller runs",
        default="sensor", choices=("sensor", "actuator"))]
    wait: Annotated[Number, Key(
        "controller", "number", 3,
        "how long after each sampling instant an actuating node runs: by default, the longest "
        "that its links may take", unit="time")]
    Hk: Annotated[Array, Key(
        "controller", "matrix", 3, "the controller's guess of a missing sample: it is Hk xk",
        shape=("signal", "controller state"))]
    tau_d: Annotated[Number, Key(
        "controller", "number", 1, "the delay within a node", unit="time")]
    tau_o: Annotated[Number, Key(
        "controller", "number", 1, "the whole delay between nodes", unit="time")]
    tau_c: Annotated[Number, Key(
        "controller", "number", 2, "the delay that the SDN adds: tau_o - tau_d, in place of either",
        unit="time", kept_as="tau_o")]
    J: Annotated[Number, Key("controller", "number", 1, "a claimed cost, for verify to check")]

    points: Annotated[Sequence[Mapping[str, Any] | System] | None, Key(
        "", "points", 2, "further operating points: each has a name, and the keys that differ")]
    scenarios: Annotated[Sequence[Any] | Mapping[str, Any] | None, Key(
        "", "scenarios", 3, "tests in time: each has a step, a pulse or an x0, and any limits")]

    forbidden_links: Annotated[Links, Key(
        "requirements", "links", 1, "links that must not be used: a list of [from, to]",
        default=())]
    required_links: Annotated[Links, Key(
        "requirements", "links", 1, "links that must be used: a list of [from, to]", default=())]
    min_tau_d: Annotated[Number, Key(
        "requirements", "number", 1, "the least tau_d", unit="time", default=0.0)]
    min_tau_c: Annotated[Number, Key(
        "requirements", "number", 1, "the least tau_o - tau_d", unit="time", default=0.0)]
    min_delay_margin: Annotated[Number, Key(
        "requirements", "number", 1, "a factor on every delay that must keep the loop stable",
        least=1.0, hint="it is a factor on both delays, and 1.5 leaves room for 50% more")]
    min_decay_rate: Annotated[Number, Key(
        "requirements", "number", 1, "the least -Re(s) of any root")]
    max_J: Annotated[Number, Key("requirements", "number", 1, "the largest cost", strict=True)]
    K_min: Annotated[Array, Key(
        "requirements", "bound", 3, "the least of each entry of K: a number, or a matrix with -inf",
        shape=("input", "signal"))]
    K_max: Annotated[Array, Key(
        "requirements", "bound", 3, "the most of each entry of K: a number, or a matrix with inf",
        shape=("input", "signal"))]
    J_rtol: Annotated[Number, Key(
        "requirements", "number", 1, "the relative tolerance on the claimed J",
        unit="share", default=0.01, strict=True)]
    min_disk_margin: Annotated[Number, Key(
        "requirements", "number", 2, "the least disk margin, at all inputs at once",
        robustness=True, most=2.0,
        hint="it is not in dB or degrees; 0.5 is 4.4 dB and 28 degrees")]
    min_damping: Annotated[Number, Key(
        "requirements", "number", 2, "the least damping ratio of the modes up to damping_below",
        unit="share", robustness=True, most=1.0,
        hint="it is a ratio, so for {value:g}% write {share:g}")]
    damping_below: Annotated[Number, Key(
        "requirements", "number", 2, "the top of the band in which min_damping holds",
        unit="frequency", strict=True)]
    max_hinf_norm: Annotated[Number, Key(
        "requirements", "number", 2, "the largest H-infinity norm from w to z",
        robustness=True, strict=True)]
    survive: Annotated[Sequence[str] | str | None, Key(
        "requirements", "choices", 2, "the outages under which the loop must stay stable",
        default=(), robustness=True, choices=("any_link", "sdn"),
        hint="they stand for any one SDN link out, and for all of them out")]

    period: Annotated[Number, Key(
        "packets", "number", 2, "the time between samples, and between packets",
        unit="time", strict=True)]
    rate: Annotated[Number, Key(
        "packets", "number", 2, "the rate of samples and packets: 1 / period, in its place",
        unit="rate", strict=True, kept_as="period")]
    lan_period: Annotated[Number, Key(
        "packets", "number", 3, "the time between packets on the LAN: by default, the period",
        unit="time", strict=True)]
    sdn_period: Annotated[Number, Key(
        "packets", "number", 3, "the time between packets on the SDN: by default, the period",
        unit="time", strict=True)]
    lan_rate: Annotated[Number, Key(
        "packets", "number", 3, "the rate of packets on the LAN: 1 / lan_period, in its place",
        unit="rate", strict=True, kept_as="lan_period")]
    sdn_rate: Annotated[Number, Key(
        "packets", "number", 3, "the rate of packets on the SDN: 1 / sdn_period, in its place",
        unit="rate", strict=True, kept_as="sdn_period")]
    lan_jitter: Annotated[Array, Key(
        "packets", "jitter", 2,
        "what is added to a LAN packet's delay: the top of a uniform law, or [delay, chance] rows",
        unit="time")]
    sdn_jitter: Annotated[Array, Key(
        "packets", "jitter", 2,
        "what is added to an SDN packet's delay: the top of a uniform law, or [delay, chance] rows",
        unit="time")]
    lan_loss: Annotated[Number, Key(
        "packets", "number", 2, "the chance that a LAN packet is lost", unit="share")]
    sdn_loss: Annotated[Number, Key(
        "packets", "number", 2, "the chance that an SDN packet is lost", unit="share")]
    lan_burst: Annotated[Number, Key(
        "packets", "number", 2, "the mean length of a run of losses on the LAN", least=1.0)]
    sdn_burst: Annotated[Number, Key(
        "packets", "number", 2, "the mean length of a run of losses on the SDN", least=1.0)]
    lan_trace: Annotated[Array, Key(
        "packets", "trace", 2, "measured delays on the LAN: NaN is a lost packet", unit="time")]
    sdn_trace: Annotated[Array, Key(
        "packets", "trace", 2, "measured delays on the SDN: NaN is a lost packet", unit="time")]
    on_loss: Annotated[str | None, Key(
        "packets", "choice", 2, "what stands for a lost packet",
        default="hold", choices=("hold", "zero", "skip", "predict"))]
    sensor_noise: Annotated[Array, Key(
        "packets", "each", 2, "the variance of each sample", shape=("measurement", None))]
    u_max: Annotated[Array, Key(
        "packets", "each", 2, "the limit of each input", shape=("input", None), strict=True)]

    name: Annotated[str | None, Key(
        "", "text", 1, "the name that reports show", default="problem")]
# fmt: on


KEYS: dict[str, Key] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(ProblemFields, include_extras=True).items()
}


def keys_where(**wanted: object) -> tuple[str, ...]:
    """The keys whose rows have these entries, as in keys_where(section="packets")."""
    return tuple(
        name
        for name, key in KEYS.items()
        if all(getattr(key, column) == entry for column, entry in wanted.items())
    )


FIRST_KEYS = keys_where(format=1)
POINT_KEYS = tuple(name for name, key in KEYS.items() if key.at_point)
PACKET_KEYS = keys_where(section="packets")
DYNAMIC_KEYS = ("Ak", "Bk", "Ck")

NOISE_IN_OUTPUT = (
    "white noise that reaches z directly makes J infinite, so the model has no such term: "
    "give that noise a bandwidth with a filter in the plant"
)
_ADVICE = dict.fromkeys(("D11", "Dzw", "Dw"), f"; {NOISE_IN_OUTPUT}") | {
    "controller": "; pass a gain or a system as K",
    "tau": "; give one delay as tau_d",
    "delay": "; give one delay as tau_d",
}


def listing() -> str:
    """Every key with its description, under its section, for a docstring."""
    lines = []
    for section in sorted(dict.fromkeys(key.section for key in KEYS.values()), key=bool):
        lines += ["", f"The keys of [{section}]:" if section else "The keys at the top of a file:"]
        for name in keys_where(section=section):
            key = KEYS[name]
            text = key.description + f" (format {key.format})" * (key.format > 2)
            lines += textwrap.wrap(
                text, 92, initial_indent=f"  {name:17} ", subsequent_indent=" " * 20
            )
    return "\n".join(lines)


def refuse_unknown(keys: Iterable[str], known: Sequence[str] = tuple(KEYS)) -> None:
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = _ADVICE.get(key) or (f"; did you mean {close[0]!r}?" if close else "")
            raise InputError(f"unknown field {key!r}{hint}")
