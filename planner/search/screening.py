"""A quick search among designs near a known one, on the few years that decide for that one.

It suits finer steps and additions, where a per cent either way matters little. Whatever it puts forward
still goes through all the years.
"""

import numpy as np

from planner.economics.spread import scored, yearly_scores
from planner.search.racing import Race
from planner.search.ranking import SLACK
from planner.series.synthetic import Values
from planner.simulation.years import Condition, Years

_DEMANDS = (0.94, 1.0, 1.05, 1.15)
"""Against the demand that a design is sized for. A harder year runs short at a lower one."""
_ROUNDS = 4
SLIGHT_SHORTAGE = 0.005
"""Under this limit, a few rare days decide the design."""


def hardness(years: Years, design: Values, condition: Condition) -> Values:
    """For each year, a row that sorts from easy to hard: its shortage as demand rises, and its cost."""
    aged = np.vstack(
        [
            condition._replace(load_scale=condition.load_scale * more).applied(design[None])
            for more in _DEMANDS
        ]
    )
    found = scored(years.site, np.tile(design, (len(aged), 1)), years.run(aged))
    own, limit = _DEMANDS.index(1.0), years.site.planning.search.max_shortage
    beyond = (
        (found.shortage_fraction - limit).clip(0)
        if limit < SLIGHT_SHORTAGE
        else found.shortage_fraction[:, own:]
    )
    return np.column_stack((beyond.round(9), found.npc[:, own]))


def hardest_first(rows: Values) -> list[int]:
    """The numbers of the years, from their `hardness`."""
    return list(np.lexsort(rows.T[::-1])[::-1].tolist())


def years_by_hardness(years: Years, design: Values, condition: Condition) -> tuple[list[int], int]:
    """For this design, the years from the hardest down, and the one whose cost is nearest the mean."""
    rows = hardness(years, design, condition)
    return hardest_first(rows), int(np.argmin(abs(rows[:, -1] - rows[:, -1].mean())))


def screen(race: Race, designs: Values, known: Values, at_once: int) -> None:
    """Enter in the race the cheapest of these designs that keep the limits in the known one's bad years."""
    years, limits = race.years, race.years.site.planning.search
    hardest, usual = years_by_hardness(years, known, race.condition)
    for number in hardest[years.allowed_misses : years.allowed_misses + 2]:
        if len(designs):
            found = yearly_scores(years, designs, race.condition, [number], limits.max_shortage + SLACK)
            designs = designs[found.shortage_fraction[0] <= limits.max_shortage + SLACK]
    if not len(designs):
        return
    found = yearly_scores(years, designs, race.condition, [usual])
    order = np.argsort(found.npc[0], kind="stable")
    order = order[found.renewable_fraction[0, order] >= limits.min_renewable - SLACK]
    designs, npc = designs[order], found.npc[0, order]
    # Each round takes longer strides, in case the cheap ones all fail.
    first, own_npc = 0, race.best_like(known)[1]
    for stride in (3**number for number in range(_ROUNDS)):
        last_npc = race.npc[race.top - 1] if len(race.npc) >= race.top else np.inf
        to_beat = race.npc[:1].min(initial=np.inf) if first else last_npc
        if race.best_like(known)[1] == own_npc < np.inf:
            to_beat = max(to_beat, own_npc)  # a rival of the leader need only beat its own kind
        if first >= len(npc) or npc[first] > to_beat:
            break
        race.run(designs[first : first + at_once * stride : stride], order=[hardest[-1], *hardest[:-1]])
        first += at_once * stride
