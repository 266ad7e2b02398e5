"""The order in which the search visits the link counts."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from codesign.base import meanwhile
from codesign.model import count_links
from codesign.synthesis.direct.effort import link_levels
from codesign.synthesis.direct.search import Search

# Both tuned. Thinning has passed the best design once it is so much worse, so many levels on.
_CLEARLY_WORSE = 5e-4  # in log J
_LEVELS_PAST = 3


def trace_front(search: Search, max_links: int | None = None) -> None:
    """Thin the starts level by level, twice, and then grow back.

    The first sweep keeps every LAN link: one that is dropped while the gain is dense is often
    missed when it is sparse, and is hard to win back.
    """
    rules, effort = search.rules, search.effort
    most, least = (count_links(links).n_off for links in (rules.allowed, rules.required))
    levels = link_levels(most, least, effort.levels)
    # A chain or a star, linked both ways, is a pattern that networks often want.
    wanted = (2 * (len(rules.allowed) - 1), least if max_links is None else max_links)
    levels = sorted({*levels, *(k for k in wanted if least < k < most)}, reverse=True)
    below = dict(pairwise(levels))
    settled = _from_both_ends(search, levels, max_links) if effort.both_ends else []
    levels = [level for level in levels if level not in settled]
    _sweep(search, "down to", levels, (0.5 * effort.both_ends, 0.5), search.thin_to)
    _sweep(search, "LAN links at", levels, (0.5, 0.7), partial(search.thin_to, lan=True))
    upwards = [level for level in levels[::-1] if level in below]
    _sweep(search, "back to", upwards, (0.7, 0.8), lambda k: search.grow(below[k], k))
    peak = search.best_level() or 0
    end = min((level for level in levels if level > peak), default=peak)
    gaps = [k for k in range(least, end) if k not in levels][: effort.fill]
    _sweep(search, "filling in", gaps[::-1], (0.8, 0.9), search.fill)
    search.keep_to_the_budget()
    _sweep(search, "again at", search.levels, (0.9, 0.9), search.mend)
    search.front.checkpoint("dropping LAN links", 0.9)
    if not settled:
        search.strip_lan_links()
    search.front.checkpoint("polishing the best design", 0.95)
    search.polish(max_links)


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


def _from_both_ends(search: Search, levels: list[int], max_links: int | None) -> list[int]:
    """Thin from the dense end while a twin grows from the sparse one, on a second core if any.

    Where links are fewer than nodes, growing finds better designs than thinning does, and sooner.
    Returns the levels that need no more work: the twin's, unless the best design is among them.
    """
    sparse = [level for level in levels if level - levels[-1] <= len(search.rules.allowed)]
    twin, size = search.twin(), search.front.problem.open_loop.plant.n

    def thin(level: int) -> None:
        denser = levels[: levels.index(level)]
        best = min(denser, key=search.value, default=level)
        passed = best in denser[:-_LEVELS_PAST] and (
            search.value(denser[-1]) > search.value(best) + _CLEARLY_WORSE
        )
        if not (passed and level in sparse):
            search.thin_to(level)

    def grow() -> None:
        twin.leap_to(sparse[-1])
        for sparser, level in pairwise(sparse[::-1]):
            twin.grow(sparser, level)
        twin.strip_lan_links()

    with meanwhile(grow, size) as grown:
        try:
            _sweep(search, "down to", levels, (0.0, 0.5), thin)
            grown()
        finally:
            search.front.take_over(twin.front)
    search.take_over(twin)
    return [] if search.best_level(max_links) in sparse else list(filter(twin.reached, sparse))
