"""The live state as the page takes it: only what differs from the copy that it already has.

A change is `[value]` to replace, `[]` to remove, or an object of changes by key or by index. In a list's,
"<" is how many items are new at its head, and "#" is its length. static/link.js applies them.
"""

import secrets
from collections import OrderedDict
from typing import Any

COPIES_KEPT = 24
_MOST_NEW_ITEMS = 12
_NOT_SHOWN = (
    "frequency_trace_hz", "age_s", "spilled_kw", "hydro_available_kw", "pv_available_kw", "gate_pct",
    "ballast_duty_pct", "ballast_setpoint_kw", "inverter_setpoint_kw", "battery_current_a", "battery_lasts_s",
)  # fmt: skip


def difference(old: Any, new: Any) -> Any:
    """The change that turns `old` into `new`."""
    if isinstance(old, dict) and isinstance(new, dict):
        changed = {
            key: difference(old.get(key), new[key]) for key in new if key not in old or old[key] != new[key]
        }
        return changed | {key: [] for key in old if key not in new}
    if not (isinstance(old, list) and isinstance(new, list) and old and new):
        return [new]
    head = new[:_MOST_NEW_ITEMS]
    shift = head.index(old[0]) if isinstance(old[0], dict) and old[0] in head else 0
    moved = [*[None] * shift, *old][: len(new)]
    change = {
        str(index): difference(moved[index], item) if shift <= index < len(moved) else [item]
        for index, item in enumerate(new)
        if not shift <= index < len(moved) or moved[index] != item
    }
    return (
        change | ({"<": shift} if shift else {}) | ({"#": len(new)} if len(old) + shift != len(new) else {})
    )


def for_the_page(status: dict[str, Any]) -> dict[str, Any]:
    """Without the figures that it does not show, which would change with every request."""
    lean = {key: value for key, value in status.items() if key not in _NOT_SHOWN}
    lean["health"] = {key: value for key, value in status["health"].items() if key != "cycles"}
    lean["feeders"] = [
        f | {"demand_kw": f["demand_kw"] and round(f["demand_kw"], 1)} for f in status["feeders"]
    ]
    lean["sources"] = [
        {k: v for k, v in s.items() if k not in ("least_kw", "most_kw")} for s in status["sources"]
    ]
    lean["unix_s"] = round(status["unix_s"])
    lean["local_s"] = lean["unix_s"] + round(status["local_s"] - status["unix_s"])
    return lean


class Copies:
    """The copies that pages hold, each under a tag that no other run of the controller gives."""

    def __init__(self) -> None:
        self._copies: OrderedDict[str, Any] = OrderedDict()

    def update(self, held: str, state: Any) -> dict[str, Any]:
        """The change for a page that holds the copy `held`. If that is forgotten, the whole state."""
        old, tag = self._copies.pop(held, None), secrets.token_urlsafe(6)
        self._copies[tag] = state
        if len(self._copies) > COPIES_KEPT:
            self._copies.popitem(last=False)
        return {"tag": tag, "change": difference(old, state)}
