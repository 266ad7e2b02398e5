"""Which links to drop or to add, forecast on the Gauss-Newton model without a new solve."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from codesign.base import Indices, Mask, Matrix
from codesign.model import Problem, Program, count_links
from codesign.synthesis.direct.curvature import Curvature, inverse
from codesign.synthesis.direct.objective import Point

# Both chosen. So many links hold plenty that hardly matter, and these go in batches.
_MANY_LINKS = 500
_BATCH = 1 / 6


class Rules(NamedTuple):
    """The link patterns between which every design must lie."""

    required: Mask
    allowed: Mask

    @classmethod
    def of(cls, problem: Problem) -> "Rules":
        """A bound that rules out 0 requires its link. One that can move nothing is left out."""
        network, wanted = problem.network, problem.requirements
        low, high = wanted.gain_bounds(network.local.shape)
        required = wanted.required(network) | network.links((low > 0) | (high < 0))
        live = np.zeros_like(network.local)
        for each in (problem, *problem.points):
            live |= np.outer(each.open_loop.plant.B.any(axis=0), each.open_loop.C.any(axis=1))
        useful = network.links(live & (low < high))
        if (packets := problem.packets) and packets.wait is not None:  # so the delays are fixed
            own = np.eye(len(useful), dtype=bool)
            lan = (problem.tau_d or 0.0) + packets.lan.earliest
            sdn = (problem.tau_o or 0.0) + packets.sdn.earliest
            useful &= Program.within(np.where(own, lan, sdn) + network.extra, packets.wait)
        return cls(required, (wanted.allowed(network) & useful) | required)


class Forecast:
    """A changed pattern, with its refitted gain `K` and the forecast `rise` in log J.

    Dropping a link lets the node's other gains take over what they can of its work.
    """

    def __init__(self, point: Point, rules: Rules, ridge: float | None = None) -> None:
        network, self._rules = point.objective.network, rules
        self._curvature, self._network = Curvature(point, ridge or point.ridge), network
        self._rents = point.delays.rents(point.slopes[1])
        self._first_links, self.links = point.links, point.links.copy()
        self._gain = point.K * self._curvature.spread
        self.gain_rise = 0.0
        # Where the gradient off the pattern would take the gain, in the regression's terms.
        self._pull = -point.pull / self._curvature.spread
        # Row j lists the signals of node j, padded with the index of a dummy signal.
        nodes, n = len(network.nodes), len(network.signal_index)
        members = [np.flatnonzero(network.signal_index == node) for node in range(nodes)]
        self._members = np.full((nodes, max(map(len, members))), n)
        for node, states in enumerate(members):
            self._members[node, : len(states)] = states
        self._first_gain, self._toggle = self._gain.copy(), np.zeros(point.links.shape)
        for node in range(nodes):
            self._refit(node)

    @property
    def K(self) -> Matrix:
        return self._gain / self._curvature.spread

    @property
    def n_off(self) -> int:
        return count_links(self.links).n_off

    @property
    def rise(self) -> float:
        if not any(self._rents):
            return self.gain_rise
        now, before = (
            self._network.tariff(count_links(x)) for x in (self.links, self._first_links)
        )
        return self.gain_rise + float(np.dot(self._rents, np.subtract(now, before)))

    @property
    def cheapest_drop(self) -> float:
        """What losing the least useful SDN link would add to log J, its rent aside."""
        return float(self._toggle[drops[0]]) if (drops := self.drops()) else 0.0

    def copy(self) -> "Forecast":
        twin = copy.copy(self)
        twin.links, twin._gain, twin._toggle = (
            self.links.copy(),
            self._gain.copy(),
            self._toggle.copy(),
        )
        return twin

    def toggle(self, *links: tuple[int, int]) -> None:
        """Each link is (target, source). Several are priced as if each went alone."""
        for link in links:
            self.gain_rise += self._toggle[link]
            self.links[link] ^= True
        for target in {target for target, _ in links}:
            self._refit(target)

    def _refit(self, node: int) -> None:
        """Solve the node's regression, and find what toggling each of its links would change."""
        rows = self._curvature.rows[node]
        if not len(rows):
            return
        covariance, weight = self._curvature.covariance(node), self._curvature.weights[node]
        target = self._first_gain[rows] @ covariance + inverse(2 * weight) @ self._pull[rows]
        n, used = len(covariance), np.flatnonzero(self.links[node, self._network.signal_index])
        precision = inverse(covariance[used[:, None], used])
        gain = target[:, used] @ precision
        self._gain[rows] = 0.0
        self._gain[rows[:, None], used] = gain
        # In use: the gain against the precision. Not in use: what is left of the target against
        # what is left of the covariance. Both give a quadratic form on the link's block.
        members, (seen, form) = self._members, np.zeros((2, len(used), n + 1))
        size, place = np.zeros((len(rows), n + 1)), np.full(n + 1, len(used))
        seen[:, :n], place[used] = covariance[used], np.arange(len(used))
        size[:, :n] = target - gain @ seen[:, :n]
        size[:, used] = gain
        form[:, place == len(used)] = precision @ seen[:, place == len(used)]
        explained = seen.T[members] @ form.T[members].mT
        blocks = np.where(
            self.links[node, :, None, None],
            _blocks(precision, place[members]),
            _blocks(covariance, members) - explained,
        )
        blocks += np.eye(members.shape[1]) * np.where(members == n, 1.0, 1e-12)[:, None]
        parts = size.T[members]
        change = np.abs((np.linalg.solve(blocks, parts) * (parts @ weight)).sum(axis=(1, 2)))
        self._toggle[node] = np.where(self.links[node], change, -change)

    def _ranked(self, choices: Mask, cost: Matrix, count: int = 64) -> list[tuple[int, int]]:
        places = np.flatnonzero(choices & ~np.eye(len(choices), dtype=bool))
        order = places[np.argsort(cost.ravel()[places], kind="stable")]
        return [divmod(place, len(choices)) for place in order[:count].tolist()]

    def drops(self) -> list[tuple[int, int]]:
        """The SDN links that may go, the cheapest first."""
        return self._ranked(self.links & ~self._rules.required, self._toggle)

    def adds(self) -> list[tuple[int, int]]:
        """The SDN links that may come, the best first, counting the LAN links that they need."""
        idle = 1.0 * ~self.links.any(axis=1, keepdims=True) + ~self.links.any(axis=0)
        rent = 2 * (self._network.lan_price or 0.0) * self._rents[0]
        return self._ranked(self._rules.allowed & ~self.links, self._toggle + rent * idle)

    def add(self, target: int, source: int) -> None:
        """Add a link, and the local gains that its LAN links carry for free."""
        self.toggle((target, source))
        for node in (target, source):
            connected = self.links[node].any() and self.links[:, node].any()
            if connected and self._rules.allowed[node, node] and not self.links[node, node]:
                self.toggle((node, node))

    def thin_to(self, n_off: int) -> "Forecast":
        while (now := self.n_off) > n_off:
            count = min(int(_BATCH * now), now - n_off) if now > _MANY_LINKS else 1
            drops = self._ranked(self.links & ~self._rules.required, self._toggle, count)
            if not drops:
                break
            self.toggle(*drops)
        return self

    def grow_to(self, n_off: int) -> "Forecast":
        while self.n_off < n_off and (adds := self.adds()):
            self.add(*adds[0])
        return self

    def without_a_lan_link(self, count: int, below: float = math.inf) -> Iterator["Forecast"]:
        """Up to `count` patterns that lack one node's inputs or states, the likeliest first.

        One whose rise, summed link by link, is not `below` that bound is not worked out.
        """
        cost, options = np.where(self.links, self._toggle, 0.0), []
        lan_rent = 2 * (self._network.lan_price or 0.0) * self._rents[0]
        sdn_rent = (self._network.sdn_price or 0.0) * self._rents[1]
        for node in range(len(self.links)):
            for line in ((node, slice(None)), (slice(None), node)):
                gone = np.zeros_like(self.links)
                gone[line] = self.links[line]
                if gone.any() and not (gone & self._rules.required).any():
                    # A node's local gain takes both of its LAN links with it, if it is alone.
                    saved = 2 * lan_rent + sdn_rent * (gone.sum() - gone[node, node])
                    options.append((cost[gone].sum() - saved, gone))
        for rise, gone in sorted(options, key=lambda option: option[0])[:count]:
            if rise > below:
                return
            twin = self.copy()
            for target, source in np.argwhere(gone):
                twin.toggle((target, source))
            yield twin

    def exchanges(self, count: int, below: float) -> Iterator["Forecast"]:
        """Patterns with one SDN link moved: each of the cheapest drops with its best two adds.

        One whose rise is clearly not `below` that bound is not worked out.
        """
        sdn_rent = (self._network.sdn_price or 0.0) * self._rents[1]
        for drop in self.drops()[:count]:
            thinned = self.copy()
            thinned.toggle(drop)
            for add in [link for link in thinned.adds() if link != drop][:2]:
                if thinned.rise + thinned._toggle[add] + sdn_rent > below:
                    continue
                twin = thinned.copy()
                twin.add(*add)
                yield twin

    def reconnections(self) -> Iterator["Forecast"]:
        """Patterns in which a node that lacks a LAN link has its local gain again."""
        for node in np.flatnonzero(
            self._rules.allowed.diagonal() & ~self.links.diagonal()
        ).tolist():
            twin = self.copy()
            twin.toggle((node, node))
            yield twin


def _blocks(matrix: Matrix, members: Indices) -> Matrix:
    """The diagonal block for each row of indices, where one beyond the end stands for zeros."""
    padded = np.zeros((len(matrix) + 1,) * 2)
    padded[:-1, :-1] = matrix
    return padded[members[:, :, None], members[:, None, :]]
