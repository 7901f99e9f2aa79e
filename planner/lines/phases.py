"""Which phase feeds each home, and which branches need only one."""

import numpy as np
from numpy.typing import NDArray

from planner.lines.route import Indices, Tree
from planner.series.synthetic import Values

ALL_PHASES = 3
"""In place of a phase's number, which is 0, 1 or 2."""
SPLITS = np.vstack([np.eye(3), np.full(3, 1 / 3)])
"""By a load's phase, the share of it that each phase carries."""
_MOST_OF_FEEDER = 1 / 12
"""A branch on one phase carries at most this share of its feeder, or the feeder could not be balanced."""
_MOST_ROUNDS = 40


def assign_phases(
    tree: Tree, loads_kw: Values, needs_three: NDArray[np.bool_], most_kw: float, most_kw_m: float
) -> Indices:
    """For each node. A branch gets one phase if its load, and load times length, are within the limits."""
    below_kw, parent = tree.below(loads_kw), tree.parent.tolist()
    moment = np.zeros(len(parent)).tolist()
    for node, own in reversed(list(enumerate((below_kw * tree.length_m).tolist()))):
        moment[node] += own
        moment[parent[node]] = max(moment[parent[node]], moment[node])
    feeder_kw = np.bincount(tree.feeder, loads_kw)[tree.feeder]
    small = (below_kw <= np.minimum(most_kw, _MOST_OF_FEEDER * feeder_kw)) & (np.array(moment) <= most_kw_m)
    alone = tree.below(tree.is_home.astype(int)) == 1
    single = (small | tree.is_home | alone & (np.array(moment) <= most_kw_m)) & (
        tree.below(needs_three.astype(int)) == 0
    )
    single[0] = False
    phase = _balanced(parent, single.tolist(), below_kw.tolist(), loads_kw.tolist())
    _even_out(tree, phase, loads_kw, below_kw)
    return phase


def _balanced(parent: list[int], single: list[bool], below_kw: list[float], loads_kw: list[float]) -> Indices:
    """From the far ends inwards, each branch puts its heaviest phase on the lightest of those it joins.

    So every stretch of line is near balance, and not only the plant.
    """
    branches: list[list[tuple[list[float], int]]] = [[] for _ in parent]
    turns = [[0, 1, 2]] * len(parent)
    for node in reversed(range(len(parent))):
        if single[parent[node]]:
            continue
        total = [below_kw[node], 0.0, 0.0] if single[node] else [loads_kw[node] / 3] * 3
        for loads, child in sorted(branches[node], key=lambda branch: min(branch[0]) - max(branch[0])):
            turns[child] = turn = [0, 0, 0]
            heaviest, lightest = (
                sorted(range(3), key=loads.__getitem__)[::-1],
                sorted(range(3), key=total.__getitem__),
            )
            for own, theirs in zip(heaviest, lightest, strict=True):
                turn[own] = theirs
                total[theirs] += loads[own]
        if node:
            branches[parent[node]].append((total, node))
    for node in range(1, len(parent)):
        turns[node] = [turns[parent[node]][phase] for phase in turns[node]]
    return np.where(single, np.array(turns)[:, 0], ALL_PHASES)


def _even_out(tree: Tree, phase: Indices, loads_kw: Values, below_kw: Values) -> None:
    """Moves branches to another phase, one on each feeder at a time, while that lowers the losses."""
    roots = np.flatnonzero((phase != ALL_PHASES) & (phase[tree.parent] == ALL_PHASES))
    # The first span also stands for the generator, which needs balance however short the line is.
    weight_m = tree.length_m + (tree.parent == 0) * tree.from_plant(tree.length_m).max()
    joints, branch_kw, feeders = tree.parent[roots], below_kw[roots], tree.feeder[roots]
    own = tree.from_plant(weight_m)[joints] * branch_kw
    for _ in range(_MOST_ROUNDS if roots.size else 0):
        met = tree.from_plant(weight_m[:, None] * tree.below(SPLITS[phase] * loads_kw[:, None]))[joints]
        gain = branch_kw * (met[np.arange(len(roots)), phase[roots]] - met.min(axis=1) - own)
        order = np.argsort(-gain, kind="stable")
        best = order[np.unique(feeders[order], return_index=True)[1]]
        if not (best := best[gain[best] > 1e-6 * own[best] * branch_kw[best]]).size:
            return
        for root, lightest in zip(roots[best], met[best].argmin(axis=1), strict=True):
            phase[root : tree.end[root]] = lightest
