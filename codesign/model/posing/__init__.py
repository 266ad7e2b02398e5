"""The ways to pose a plant and its controller, each reduced to the one open loop."""

from codesign.model.posing.assembly import assemble
from codesign.model.posing.digital import RUNNING_KEYS, require_consistent
from codesign.model.posing.keys import checked_delays, checked_gains, plain_keys
from codesign.model.posing.nodes import checked_network
from codesign.model.posing.points import keys_at_point, own_keys
from codesign.model.posing.systems import checked_filters, is_system

__all__ = [
    "RUNNING_KEYS",
    "assemble",
    "checked_delays",
    "checked_filters",
    "checked_gains",
    "checked_network",
    "is_system",
    "keys_at_point",
    "own_keys",
    "plain_keys",
    "require_consistent",
]
