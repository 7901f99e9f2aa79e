"""A look-ahead plan: advice to dispatch, which frequency control and protection outrank."""

from typing import NamedTuple


class PlanStep(NamedTuple):
    genset_kw: float
    """0 means stopped."""
    soc_pct: float
    """Expected at the end of the step."""
    feeders_off: frozenset[str]
    pumps_on: frozenset[str]
    load_kw: float
    renewable_kw: float


class Plan(NamedTuple):
    made_s: float
    """When it was made, on the monotonic clock."""
    start_local_s: float
    step_s: float
    steps: tuple[PlanStep, ...]

    def step_at(self, local_s: float) -> PlanStep | None:
        """The step for this time. None outside the plan."""
        index = int((local_s - self.start_local_s) // self.step_s)
        return self.steps[index] if 0 <= index < len(self.steps) else None
