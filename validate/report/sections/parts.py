"""What a view is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """`name` is the stem of its files. A `late` one waits for other work, and is drawn last."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    late: bool = False


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files. People see `columns` of it: all by default, or none.

    `links` gives, for each row, the page that its first cell leads to. Where the `contents` are
    still being worked out, they are a function.
    """

    name: str
    title: str
    contents: "pd.DataFrame | Callable[[], pd.DataFrame]"
    columns: Sequence[str] | None = None
    folded: bool = False
    links: Sequence[str] = ()

    @property
    def frame(self) -> "pd.DataFrame":
        return self.contents() if callable(self.contents) else self.contents

    @property
    def shown(self) -> "pd.DataFrame":
        return self.frame if self.columns is None else self.frame.filter(list(self.columns))


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
