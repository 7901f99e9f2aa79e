"""What a profile says must hold between a device's points."""

from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from controller.devices.profiles.formulas import Conditions, formula
from controller.site.base import NonNegative, Section


def _parsable(text: str) -> str:
    formula(text)
    return text


FormulaText = Annotated[str, Field(max_length=300), AfterValidator(_parsable)]


class Relation(Section):
    """One thing that is true of a device that is read rightly."""

    holds: FormulaText | None = None
    within: float = Field(default=0.2, ge=0, lt=1)
    """How far the sides may differ, as a share of the larger."""
    slack: NonNegative = 0
    """How far they may differ on top of that, in the formula's unit."""
    not_all_zero: tuple[str, ...] = ()
    fails_when: Conditions = Field(default_factory=dict)
    withholds: tuple[str, ...] = ()
    """Points and signals. With none: the formula's points, or else every point."""
    why: str = Field(default="", max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")

    @model_validator(mode="after")
    def _one_test(self) -> "Relation":
        if sum(map(bool, (self.holds, self.not_all_zero, self.fails_when))) != 1:
            raise ValueError("give exactly one of holds, not_all_zero and fails_when")
        return self

    @property
    def points(self) -> tuple[str, ...]:
        """Those that it is judged by."""
        return formula(self.holds).points if self.holds else self.not_all_zero or tuple(self.fails_when)
