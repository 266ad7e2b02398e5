"""All that is discrete in a sampled loop, as one linear map over the slower period."""

from codesign.analysis.packets.law.law import DiscreteLaw, TooLargeError
from codesign.analysis.packets.law.programs import Programs
from codesign.analysis.packets.law.schedules import JitterCells, needs_tables, split_times

__all__ = ["DiscreteLaw", "JitterCells", "Programs", "TooLargeError", "needs_tables", "split_times"]
