"""How often each point in flash has been written in the last day, across restarts."""

import math
from collections.abc import Mapping
from typing import Any

from controller.snapshot import SECONDS_PER_DAY

SAVED_VERSION = 1


class FlashBudget:
    def __init__(self, saved: Mapping[str, Any] | None) -> None:
        self._writes_s: dict[tuple[str, str], list[float]] = {}
        self._saved_ages_s = _ages(saved)

    def spent(self, device: str, point: str, now_s: float) -> list[float]:
        """When it was written in the last day. A new write is appended to this list."""
        for key, ages_s in self._saved_ages_s.items():
            self._writes_s[key] = [now_s - age_s for age_s in ages_s]
        self._saved_ages_s = {}
        times_s = self._writes_s.setdefault((device, point), [])
        times_s[:] = [time_s for time_s in times_s if now_s - time_s < SECONDS_PER_DAY]
        return times_s

    def saved(self, now_s: float) -> dict[str, Any]:
        flash: dict[str, dict[str, list[float]]] = {}
        for device, point in {*self._saved_ages_s, *self._writes_s}:
            if times_s := self.spent(device, point, now_s):
                flash.setdefault(device, {})[point] = [math.floor(now_s - time_s) for time_s in times_s]
        return {"version": SAVED_VERSION, "flash_write_ages_s": flash}


def _ages(saved: Mapping[str, Any] | None) -> dict[tuple[str, str], list[float]]:
    """A damaged record, or one from a later release, must not keep the controller from starting."""
    try:
        if not saved or saved["version"] != SAVED_VERSION:
            return {}
        return {
            (device, point): [max(0.0, float(age_s)) for age_s in ages_s]
            for device, points in saved["flash_write_ages_s"].items()
            for point, ages_s in points.items()
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        return {}
