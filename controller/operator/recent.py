"""The last few minutes, finer than the store's charts give them: enough to watch a mill start."""

from collections import deque
from math import isfinite
from typing import Any

from controller.cycle import Cycle
from controller.site.sources import OTHER_ROLES
from controller.telemetry.measurements import site_fields
from controller.telemetry.store.database import CHART_MEANS

RECENT_MINUTES = 10
STEP_S = 2
_MEANS = (*CHART_MEANS, *(f"{role}_kw" for role in OTHER_ROLES))

_Row = dict[str, Any]


class Recent:
    """Kept by the monotonic clock, so that setting the date moves the whole chart and tears nothing."""

    def __init__(self) -> None:
        self._rows: deque[tuple[int, _Row]] = deque(maxlen=RECENT_MINUTES * 60 // STEP_S)

    def note(self, cycle: Cycle) -> None:
        step, hz = int(cycle.now.monotonic_s // STEP_S), cycle.observation.frequency_hz
        if not self._rows or self._rows[-1][0] != step:
            fields = site_fields(cycle, None)
            self._rows.append((step, {name: fields.get(name) for name in (*_MEANS, "pv_partial")}))
        if hz:
            row = self._rows[-1][1]
            row["frequency_min_hz"] = min(hz, row.get("frequency_min_hz", hz))
            row["frequency_max_hz"] = max(hz, row.get("frequency_max_hz", hz))

    def history(self, monotonic_s: float, unix_s: float) -> dict[str, Any]:
        """In the shape of the store's history. Just after a start it is shorter, but at least a minute."""
        rows, last = dict(self._rows), int(monotonic_s // STEP_S)
        first = min(min(rows, default=last), last - 60 // STEP_S)
        steps = range(max(first, last + 1 - RECENT_MINUTES * 60 // STEP_S), last + 1)
        columns = {
            name: [_shown(rows.get(step, {}).get(name)) for step in steps]
            for name in (*_MEANS, "frequency_min_hz", "frequency_max_hz", "pv_partial")
        }
        times_s = [round(step * STEP_S + unix_s - monotonic_s) for step in steps]
        return {"step_s": STEP_S, "unix_s": times_s, **columns}


def _shown(value: float | None) -> float | None:
    return round(value, 3) if value is not None and isfinite(value) else None
