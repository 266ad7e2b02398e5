"""The loop over packets: sampling, jitter, loss, bursts, traces, sensor noise and saturation."""

from simulate.packets.engine import run_packets, stable_over_packets
from simulate.packets.guide import make_guide
from simulate.packets.network import Arrivals, Traffic
from simulate.packets.tick import ACCURACY, TickTable, tabulate
from simulate.packets.wiring import INSTANT, Wiring, wire

__all__ = [
    "ACCURACY",
    "INSTANT",
    "Arrivals",
    "TickTable",
    "Traffic",
    "Wiring",
    "make_guide",
    "run_packets",
    "stable_over_packets",
    "tabulate",
    "wire",
]
