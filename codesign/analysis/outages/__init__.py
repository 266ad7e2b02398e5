"""The loop with one SDN link out, for every link at once, as a change of low rank."""

from codesign.analysis.outages.roots import RootSearch
from codesign.analysis.outages.single import LinkOutages

__all__ = ["LinkOutages", "RootSearch"]
