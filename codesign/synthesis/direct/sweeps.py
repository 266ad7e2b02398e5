"""The order in which the search visits the link counts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

from codesign.base import meanwhile
from codesign.model import count_links
from codesign.synthesis.direct.effort import link_levels
from codesign.synthesis.direct.search import Search

# Both tuned. Thinning has passed the best design once it is so much worse, so many levels on.
_CLEARLY_WORSE = 5e-4  # in log J
_LEVELS_PAST = 3


def _levels(search: Search, max_links: int | None) -> list[int]:
    """The link counts to visit, the densest first."""
    rules = search.rules
    most, least = (count_links(links).n_off for links in (rules.allowed, rules.required))
    # A chain or a star, linked both ways, is a pattern that networks often want.
    wanted = (2 * (len(rules.allowed) - 1), least if max_links is None else max_links)
    levels = link_levels(most, least, search.effort.levels)
    return sorted({*levels, *(k for k in wanted if least < k < most)}, reverse=True)


def trace_front(search: Search, max_links: int | None = None) -> None:
    """Thin the starts level by level, twice, and then grow back.

    The first sweep keeps every LAN link: one that is dropped while the gain is dense is often
    missed when it is sparse, and is hard to win back.
    """
    levels = _levels(search, max_links)
    if not search.effort.both_ends:
        _revisit(search, levels, levels, max_links)
        search.front.checkpoint("dropping LAN links", 0.9)
        search.strip_lan_links(max_links)
        _polish(search, max_links)
        return
    settled = _from_both_ends(search, levels, max_links)
    stripping = search.twin()
    with _beside(search, stripping, partial(stripping.strip_lan_links, max_links)):
        _revisit(search, levels, [level for level in levels if level not in settled], max_links)
        _polish(search, max_links)
        polished = search.least(max_links)
    if search.least(max_links) < polished:
        _polish(search, max_links)


def _revisit(search: Search, every: list[int], levels: list[int], max_links: int | None) -> None:
    below, effort = dict(pairwise(every)), search.effort

    def thin(level: int, *, lan: bool = False) -> None:
        nearest = min((k for k in search.levels if k >= level), default=level)
        if search.value(nearest) <= search.least(max_links) + effort.revisit:
            search.thin_to(level, lan=lan)

    _sweep(search, "down to", levels, (0.5 * effort.both_ends, 0.5), thin)
    _sweep(search, "LAN links at", levels, (0.5, 0.7), partial(thin, lan=True))
    upwards = [level for level in levels[::-1] if level in below]
    _sweep(search, "back to", upwards, (0.7, 0.8), lambda k: search.grow(below[k], k))
    peak = search.best_level() or 0
    end = min((level for level in levels if level > peak), default=peak)
    gaps = [k for k in range(every[-1], end) if k not in levels][: effort.fill]
    _sweep(search, "filling in", gaps[::-1], (0.8, 0.9), search.fill)
    search.keep_to_the_budget()
    _sweep(search, "again at", search.levels, (0.9, 0.9), search.mend)


def _polish(search: Search, max_links: int | None) -> None:
    search.front.checkpoint("polishing the best design", 0.95)
    search.polish(max_links)


@contextmanager
def _beside(search: Search, twin: Search, work: Callable[[], None]) -> Iterator[None]:
    """The twin works during the block, on a second core if any, and hands over what it found."""
    with meanwhile(work, search.front.problem.open_loop.plant.n) as finish:
        try:
            yield
            finish()
        finally:
            search.front.take_over(twin.front)
    search.take_over(twin)
    search.confirm()


def _sweep(
    search: Search,
    name: str,
    levels: Sequence[int],
    span: tuple[float, float],
    visit: Callable[[int], None],
) -> None:
    for done, level in enumerate(levels):
        fraction = span[0] + (span[1] - span[0]) * done / len(levels)
        search.front.checkpoint(f"{name} {level} SDN links", fraction)
        visit(level)


def thin_from_the_dense_end(search: Search, max_links: int | None) -> None:
    """The first sweep of a large search. It leaves the sparse end once it has passed the best."""
    levels = _levels(search, max_links)
    sparse, search.falling = _sparse_end(search, levels), True

    def thin(level: int) -> None:
        denser = levels[: levels.index(level)]
        best = min(denser, key=search.value, default=level)
        passed = best in denser[:-_LEVELS_PAST] and (
            search.value(denser[-1]) > search.value(best) + _CLEARLY_WORSE
        )
        if not (passed and level in sparse):
            search.thin_to(level)
        if search.best_level() != level:
            search.confirm()

    _sweep(search, "down to", levels, (0.0, 0.5), thin)
    search.falling = False
    search.confirm()


def _sparse_end(search: Search, levels: list[int]) -> list[int]:
    return [level for level in levels if level - levels[-1] <= len(search.rules.allowed)]


def _from_both_ends(search: Search, levels: list[int], max_links: int | None) -> list[int]:
    """Thin from the dense end while a twin grows from the sparse one.

    Where links are fewer than nodes, growing finds better designs than thinning does, and sooner.
    Returns the levels that need no more work: the twin's, unless the best design is among them.
    """
    sparse, twin = _sparse_end(search, levels), search.twin()

    def grow() -> None:
        twin.leap_to(sparse[-1])
        for sparser, level in pairwise(sparse[::-1]):
            twin.grow(sparser, level)

    with _beside(search, twin, grow):
        thin_from_the_dense_end(search, max_links)
    return [] if search.best_level(max_links) in sparse else list(filter(twin.reached, sparse))
