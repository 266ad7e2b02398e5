"""The output of programs that measure round trips, and the order of numbered packets."""

from codesign.files.delays.logs.formats import read_log, refuse_other_log
from codesign.files.delays.logs.sequence import in_sending_order

__all__ = ["in_sending_order", "read_log", "refuse_other_log"]
