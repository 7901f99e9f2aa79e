"""How much an inverter-charger may take from the genset or the turbine on its AC input."""

from typing import NamedTuple

from controller.control.dispatch.supply import input_takes_all
from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation, SourceState
from controller.site.schema import Site

_RAISE_RATIO, _LOWER_RATIO = 1.06, 0.97
_RAISE_AFTER_S = 10.0
_SAG_HZ = 1.0
_SAG_S = 3.0
_CHARGE_STEPS = 5
_CHARGE_RAISE_AFTER_S = 600.0


class InputLimit(NamedTuple):
    limit_kw: float | None = None
    """None leaves the inverter's own setting."""
    charge_kw: float | None = None
    """Only for an inverter whose input cannot be limited."""
    higher_for_s: float = 0.0
    sagging_for_s: float = 0.0
    reason: str = ""


def limit_input(site: Site, state: InputLimit, seen: Observation, load_kw: float, dt_s: float) -> InputLimit:
    """A genset gets one fixed limit, which is right after any crash. A turbine's follows the river."""
    source = next((each for each in seen.sources if each.connection == "inverter-input"), None)
    if source is None:
        return state
    if not source.renewable:
        reason = "The input is limited to what the genset carries well"
        if not input_takes_all(site, seen):
            return InputLimit(source.could_kw, reason=reason)
        # In few, coarse steps, because such inverters keep the setting in flash memory.
        step_kw = source.could_kw / _CHARGE_STEPS
        charge_kw = max((source.could_kw - load_kw) // step_kw, 0.5) * step_kw
        higher_for_s = held_for_s(state.higher_for_s, charge_kw > (state.charge_kw or 0.0), dt_s)
        running = source.state is SourceState.RUNNING
        if state.charge_kw and not (
            running and (charge_kw < state.charge_kw or higher_for_s >= _CHARGE_RAISE_AFTER_S)
        ):
            charge_kw = state.charge_kw
        return InputLimit(source.could_kw, charge_kw, higher_for_s, reason=reason)

    limit_kw, reason = state.limit_kw, "The input is limited to what the turbine gives"
    sagging = 0 < (seen.input_frequency_hz or 0.0) < site.site.frequency_hz - _SAG_HZ
    sagging_for_s = held_for_s(state.sagging_for_s, sagging and bool(seen.input_connected), dt_s)
    if source.power_kw is None:
        # With the turbine's meter silent, only the input's frequency shows that too much is taken.
        if sagging_for_s >= _SAG_S and seen.input_kw:
            limit_kw, sagging_for_s = 0.85 * seen.input_kw, 0.0
        return InputLimit(limit_kw, None, 0.0, sagging_for_s, reason)
    if source.state is not SourceState.RUNNING:
        return InputLimit(limit_kw, reason=reason)
    higher_for_s = held_for_s(state.higher_for_s, source.could_kw > _RAISE_RATIO * (limit_kw or 0.0), dt_s)
    if limit_kw is None or source.could_kw < _LOWER_RATIO * limit_kw or higher_for_s >= _RAISE_AFTER_S:
        limit_kw, higher_for_s = source.could_kw, 0.0
    return InputLimit(limit_kw, None, higher_for_s, sagging_for_s, reason)
