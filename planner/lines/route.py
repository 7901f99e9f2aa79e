"""Where the poles stand. Points are complex numbers: metres east of the plant, plus j times metres north."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from planner.series.synthetic import Values

Points = NDArray[np.complex128]
Indices = NDArray[np.intp]
HOMES_PER_POLE = 8
MOST_POLES = 20_000
NO_HOME = -1
_SHORTEST_M = 1.0


@dataclass(frozen=True, eq=False)
class Tree:
    """The plant, poles and homes. A node stands for the line into it, and all that it feeds follows it."""

    points: Points
    parent: Indices
    home: Indices
    """Which home a node is, or `NO_HOME`."""

    @cached_property
    def length_m(self) -> Values:
        lengths_m = np.abs(self.points - self.points[self.parent]).clip(_SHORTEST_M)
        lengths_m[0] = 0
        return np.asarray(lengths_m)

    @cached_property
    def end(self) -> Indices:
        """A node feeds those after it and before this one."""
        ends, parents = list(range(1, len(self.parent) + 1)), self.parent.tolist()
        for node in range(len(ends) - 1, 0, -1):
            ends[parents[node]] = max(ends[parents[node]], ends[node])
        return np.array(ends)

    @cached_property
    def feeder(self) -> Indices:
        """From 1. The plant has 0."""
        return np.asarray(np.cumsum(self.parent == 0) - 1)

    @cached_property
    def is_home(self) -> NDArray[np.bool_]:
        return np.asarray(self.home != NO_HOME)

    @cached_property
    def is_pole(self) -> NDArray[np.bool_]:
        return np.asarray(~self.is_home & (self.feeder > 0))

    def at_homes(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one value for each home to one for each node, which is 0 at the others."""
        return np.asarray(values[self.home] * self.is_home)

    def below(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each node, the sum over itself and all that it feeds."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running[self.end - 1] - running + values)

    def from_plant(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each node, the sum along the way from the plant."""
        changes = np.concatenate([values, values[:1]])
        np.subtract.at(changes, self.end, values)
        return np.asarray(np.cumsum(changes[:-1], axis=0))


def share_poles(homes: Points, reach_m: float) -> list[list[int]]:
    """Groups of homes that one pole can serve. The fullest group is taken first."""
    flat = np.column_stack([homes.real, homes.imag])
    from scipy.spatial import KDTree  # slow to load, and every study imports this module

    finder = KDTree(flat)
    # Twice as many neighbours as fit, so that homes on one spot still find a pole.
    near = finder.query(flat, k=list(range(1, 2 * HOMES_PER_POLE + 1)), distance_upper_bound=1.99 * reach_m)[
        1
    ]
    points, free = homes.tolist(), [True] * len(homes) + [False]

    def group_of(seed: int) -> list[int]:
        group = [seed]
        for other in near[seed].tolist():
            if free[other] and other != seed and len(group) < HOMES_PER_POLE:
                trial = [points[home] for home in (*group, other)]
                middle = sum(trial) / len(trial)
                if all(abs(point - middle) <= reach_m for point in trial):
                    group.append(other)
        return group

    queue, groups = [(-HOMES_PER_POLE, home) for home in range(len(homes))], []
    while queue:
        hoped, seed = heapq.heappop(queue)
        if not free[seed]:
            continue
        if len(group := group_of(seed)) < -hoped:
            heapq.heappush(queue, (-len(group), seed))
            continue
        groups.append(group)
        for home in group:
            free[home] = False
    return groups


def sectors(middles: Points, loads_kw: Values, count: int) -> list[Indices]:
    """Slices of the village as seen from the plant, with loads as equal as can be. None is empty."""
    order = np.argsort(np.angle(middles), kind="stable")
    bearings = np.angle(middles[order])
    order = np.roll(order, -int(np.diff(bearings, prepend=bearings[-1] - 2 * np.pi).argmax()))
    so_far = (np.cumsum(loads_kw[order]) - loads_kw[order] / 2) / loads_kw.sum()
    count, cuts = min(count, len(order)), [0]
    for n in range(1, count):
        cuts.append(min(max(int(np.searchsorted(so_far, n / count)), cuts[-1] + 1), len(order) - count + n))
    return np.split(order, cuts[1:])


class Router:
    """Grows feeders from the plant, pole by pole."""

    def __init__(self, homes: Points, loads_kw: Values, span_m: float, reach_m: float) -> None:
        self._homes: list[complex] = homes.tolist()
        self._span_m, self._reach_m = span_m, reach_m
        self._groups = share_poles(homes, reach_m)
        self._middles = np.array([homes[group].mean() for group in self._groups])
        self._loads_kw = np.array([loads_kw[group].sum() for group in self._groups])

    @property
    def most_feeders(self) -> int:
        return len(self._groups)

    def tree(self, feeders: int, directness: float) -> Tree:
        """A `directness` of 0 gives the least line (Prim), and 1 the shortest way to each home (Dijkstra)."""
        nodes = _Nodes()
        for sector in sectors(self._middles, self._loads_kw, feeders):
            self._grow(nodes, sector, directness)
        return nodes.in_order()

    def _grow(self, nodes: "_Nodes", sector: Indices, directness: float) -> None:
        middles = self._middles[sector]
        price, source = np.abs(middles), np.zeros(len(sector), dtype=np.intp)
        done = np.zeros(len(sector))
        for step in range(len(sector)):
            chosen = int((price + done).argmin())
            done[chosen] = np.inf
            if not step:  # a feeder leaves the plant only once
                price[:] = np.inf
            for pole in self._connect(nodes, int(source[chosen]), int(sector[chosen])):
                offer = np.abs(middles - nodes.points[pole]) + directness * nodes.way_m[pole]
                source[offer < price] = pole
                np.minimum(price, offer, out=price)

    def _connect(self, nodes: "_Nodes", start: int, group: int) -> list[int]:
        """Gives the new poles. The line stops as soon as all of the group's homes are within reach."""
        homes, origin = self._groups[group], nodes.points[start]
        back = origin - (middle := complex(self._middles[group]))
        spare_m = min(self._slack_m(self._homes[home] - middle, back) for home in homes)
        poles = []
        if spare_m < abs(back) or not start or nodes.served[start] + len(homes) > HOMES_PER_POLE:
            way = -back * max(0.1, 1 - spare_m / abs(back)) if back else 0j
            spans = max(1, ceil(abs(way) / self._span_m - 1e-9))
            for n in range(1, spans + 1):
                poles.append(start := nodes.add(origin + way * n / spans, start))
        for home in homes:
            nodes.add(self._homes[home], start, home)
        if len(nodes.points) > MOST_POLES + len(self._homes):
            raise InputError(
                f"lines: this takes over {MOST_POLES:,} poles. Check the points and lines.span_m."
            )
        return poles

    def _slack_m(self, home: complex, way: complex) -> float:
        """How far a pole can go this way from the origin before the home is out of reach."""
        seen = home * way.conjugate() / abs(way) if way else 0j
        return max(0.0, seen.real + sqrt(max(0.0, self._reach_m**2 - seen.imag**2)))


class _Nodes:
    """A tree as it grows."""

    def __init__(self) -> None:
        self.points, self.parent, self.home, self.way_m, self.served = [0j], [0], [NO_HOME], [0.0], [0]

    def add(self, point: complex, parent: int, home: int = NO_HOME) -> int:
        self.way_m.append(self.way_m[parent] + abs(point - self.points[parent]))
        self.served[parent] += home != NO_HOME
        self.points.append(point)
        self.parent.append(parent)
        self.home.append(home)
        self.served.append(0)
        return len(self.points) - 1

    def in_order(self) -> Tree:
        children: list[list[int]] = [[] for _ in self.parent]
        for node in range(len(self.parent) - 1, 0, -1):
            children[self.parent[node]].append(node)
        order, waiting = [], [0]
        while waiting:
            order.append(waiting.pop())
            waiting += children[order[-1]]
        parent = np.argsort(order)[np.array(self.parent)[order]]
        return Tree(np.array(self.points)[order], parent, np.array(self.home)[order])
