"""The one clock behind every time limit."""

import math
import time

from codesign.base.values import optional_number
from codesign.errors import OutOfTime


class Deadline:
    """The moment `seconds` from now, by a clock that never jumps. With None it never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self._began = time.monotonic()
        self._end = self._began + (math.inf if seconds is None else seconds)

    @classmethod
    def checked(cls, time_limit: object) -> "Deadline":
        """The deadline of a user's `time_limit`, which must be above 0, or None."""
        return cls(optional_number("time_limit", time_limit, strict=True))

    @property
    def left(self) -> float:
        """Seconds to go: infinite without a limit, and 0 once it has passed."""
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return self.left == 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this positive fraction of the time that is left."""
        return Deadline(fraction * self.left)

    def require(self) -> None:
        """Raise OutOfTime if it has passed."""
        if self.passed:
            raise OutOfTime
