"""The cheapest plant without a genset, found by following the shortage limit.

Such a plant is cheapest when it only just keeps the limit, so a grid of sizes mostly misses it. But more
battery never adds shortage, and the cost hardly depends on the weather. So each mix of the other parts gets
the largest battery that a budget buys, and the budget is lowered until no mix keeps the limit.
"""

import numpy as np

from planner.economics.costing import score
from planner.economics.spread import scored
from planner.search.racing import Race, short_years
from planner.search.ranking import SLACK
from planner.series.synthetic import Values
from planner.simulation.designs import BATTERY, CYCLE_CHARGING, sold_size
from planner.simulation.operation import Totals

_BATTERY_RATIOS = np.geomspace(0.3, 3, 160)
_MOST_CUTS = 12
_LEAST_CUT = 0.004
_AT_ONCE = 4
_MOST_TRIES = 4


def _deciding_years(race: Race, known: Values, ratio: float) -> tuple[list[int], Totals]:
    """The years that are hardest for this design or for one with less of a part, and its mean totals."""
    years, columns = race.years, np.flatnonzero(known[:CYCLE_CHARGING])
    probes = np.vstack([known, known / np.where(np.arange(len(known)) == columns[:, None], ratio**2, 1)])
    totals = years.run(race.condition.applied(probes))
    shortage = scored(years.site, probes, totals).shortage_fraction
    places = (-shortage).argsort(axis=0, kind="stable").argsort(axis=0)
    places = np.where(shortage > 0, places, len(years))
    chosen = np.flatnonzero(places.min(axis=1) < 1.25 * years.allowed_misses + 3)
    return chosen[places[chosen].sum(axis=1).argsort()].tolist(), Totals(*totals[:, :1].mean(axis=0).T)


def _holding(race: Race, designs: Values, numbers: list[int]) -> list[int]:
    """Which of the designs miss the shortage limit in no more of these years than is allowed."""
    years, limit = race.years, race.years.site.planning.search.max_shortage + SLACK
    left, misses = np.arange(len(designs)), np.zeros(len(designs), dtype=int)
    for done, number in enumerate(numbers):
        unsure = left[misses[left] + len(numbers) - done > years.allowed_misses]
        if len(unsure):
            totals = years.run(race.condition.applied(designs[unsure]), [number], limit)
            misses[unsure] += short_years(years, totals, [number], race.condition.load_scale, limit)[0]
            left = left[misses[left] <= years.allowed_misses]
    return list(left.tolist())


def follow_limit(race: Race, mixes: Values, known: Values, ratio: float) -> Values:
    """Enter in the race those of the mixes that, with the right battery, beat the best of their kind.

    The mixes differ from the `known` design by steps of `ratio`. Gives the designs that were entered.
    """
    numbers, usual = _deciding_years(race, known, ratio)
    sizes_kwh = sorted({sold_size(size_kwh) for size_kwh in (known[BATTERY] * _BATTERY_RATIOS).tolist()})
    ladders = np.repeat(mixes[:, None], len(sizes_kwh), axis=1)
    ladders[:, :, BATTERY] = sizes_kwh
    flat = ladders.reshape(-1, len(known))
    npc = score(race.years.site, flat, Totals(*(np.repeat(total, len(flat)) for total in usual))).npc
    npc = npc.reshape(ladders.shape[:2])

    lead_npc, cut = race.best_like(known)[1], max((ratio - 1) / 12, _LEAST_CUT)
    left, found = np.arange(len(mixes)), dict[tuple[int, int], float]()
    for cuts in range(_MOST_CUTS):
        rungs = (npc[left] < lead_npc * (1 - cut) ** (cuts + 0.25)).sum(axis=1) - 1
        left, rungs = left[rungs >= 0], rungs[rungs >= 0]
        holding = _holding(race, ladders[left, rungs], numbers)
        left, rungs = left[holding], rungs[holding]
        found |= {place: npc[place] for place in zip(left.tolist(), rungs.tolist(), strict=True)}
    hopeful = np.array([ladders[place] for place in sorted(found, key=found.__getitem__)])

    # Other years can still stop them. Each try takes longer strides, in case the cheap ones all fail.
    entered, first, ahead = [flat[:0]], 0, (race.npc < lead_npc).sum()
    for stride in (4**number for number in range(_MOST_TRIES)):
        if first < len(hopeful) and (race.npc < lead_npc).sum() == ahead:
            entered.append(hopeful[first : first + _AT_ONCE * stride : stride])
            race.run(entered[-1])
            first += _AT_ONCE * stride
    return np.vstack(entered)
