"""`stress`: the loop at each operating point and under each outage, in one table."""

from validate.stressing.run import stress, survey
from validate.stressing.table import Stress, StressRow

__all__ = ["Stress", "StressRow", "stress", "survey"]
