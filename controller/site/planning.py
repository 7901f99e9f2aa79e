"""What only the planner reads: costs, money and the search."""

from controller.site.base import Section


class Cost(Section):
    pass


class Planning(Section):
    pass
