"""What a view is made of."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LONGEST_STEM = 60  # chosen


def stems(prefix: str, titles: Iterable[str]) -> list[str]:
    """Names for files, which are distinct and safe whatever a user's titles hold."""
    found: list[str] = []
    for title in titles:
        stem = "_".join([prefix, *re.findall("[a-z0-9]+", title.lower())])[:_LONGEST_STEM]
        found.append(f"{stem}-{len(found) + 1}" if stem in found else stem)
    return found


@dataclass(frozen=True)
class Plot:
    """`name` is the stem of its files. A `late` one waits for other work, and is drawn last."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    late: bool = False
    wide: bool = False  # it has a row of the page to itself


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files, if it has any. People see its `columns`: all, some or none.

    They see those under their `headings`, if they have any. For each row, `links` gives the page
    that its first cell leads to, and `notes` the sentences beneath it. Where the `contents` are
    still being worked out, they are a function. A long series is `csv_only`.
    """

    name: str
    title: str
    contents: "pd.DataFrame | Callable[[], pd.DataFrame]"
    columns: Sequence[str] | None = None
    folded: bool = False
    links: Sequence[str] = ()
    notes: Sequence[str] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    csv_only: bool = False

    @property
    def frame(self) -> "pd.DataFrame":
        return self.contents() if callable(self.contents) else self.contents

    @property
    def shown(self) -> "pd.DataFrame":
        frame = self.frame if self.columns is None else self.frame.filter(list(self.columns))
        return frame.rename(columns=self.headings)


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
