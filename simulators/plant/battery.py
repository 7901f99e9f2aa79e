"""The battery, with the charge controllers that feed it directly."""

from controller.models.battery import one_way_efficiency, stored_kw
from controller.models.cell_voltage import ABSORPTION_V_OF_48, rest_voltage_v
from controller.site.plant import Battery
from simulators.plant.port import PlantState

CUT_OFF_BELOW_MINIMUM_PCT = 5.0
"""The inverter's own low-battery disconnect acts this far below the site's minimum."""
_ACCEPTANCE_PER_H = {"lead-acid": 1.0, "lithium": 8.0}
_SAG_AT_ONE_C = {"lead-acid": 0.16, "lithium": 0.04}
_FLOAT_PER_H = 0.002
_THERMAL_S = 6 * 3600.0


class BatteryBank:
    def __init__(self, battery: Battery, state: PlantState) -> None:
        self._battery, self._state = battery, state
        self._one_way = one_way_efficiency(battery)
        self._absorption_v = ABSORPTION_V_OF_48[battery.chemistry] * battery.nominal_voltage_v / 48
        self._charge_limit_kw, self._discharge_limit_kw = battery.charge_limit_kw, battery.discharge_limit_kw
        self.cut_off_pct = max(0.0, battery.min_soc_pct - CUT_OFF_BELOW_MINIMUM_PCT)
        self.accepts_kw = self.gives_kw = 0.0
        self.absorbs_kw = battery.capacity_kwh
        """What it takes at the absorption voltage, whatever its limit."""
        self.held_temperature = False

    @property
    def empty(self) -> bool:
        return self._state.soc_pct <= self.cut_off_pct

    @property
    def connected(self) -> bool:
        return self._state.battery_connected

    @property
    def failing(self) -> bool:
        """An inverter cannot go on drawing from it."""
        state = self._state
        return not state.battery_connected or (
            state.soc_pct <= self.cut_off_pct and state.battery_current_a < 0
        )

    @property
    def recovered(self) -> bool:
        """An inverter that it had failed would start again."""
        return self.connected and self._state.soc_pct >= self.cut_off_pct + CUT_OFF_BELOW_MINIMUM_PCT

    def step(self, charge_kw: float, dt_s: float) -> None:
        battery, state = self._battery, self._state
        connected = state.battery_connected
        charge_kw = charge_kw if connected else 0.0
        energy_kwh = charge_kw * dt_s / 3600
        if charge_kw > 0:
            state.battery_charged_kwh += energy_kwh
        else:
            state.battery_discharged_kwh -= energy_kwh
        stored_kwh = stored_kw(charge_kw, self._one_way) * dt_s / 3600
        state.soc_pct = min(max(state.soc_pct + 100 * stored_kwh / battery.capacity_kwh, 0.0), 100.0)
        rate_per_h = charge_kw / battery.capacity_kwh
        if not self.held_temperature:
            settled_c = state.air_temperature_c + 40 * abs(rate_per_h)
            state.battery_temperature_c += (settled_c - state.battery_temperature_c) * min(
                1.0, dt_s / _THERMAL_S
            )

        # What it takes at the absorption voltage. More than this drives the voltage higher.
        empty_share = 1 - state.soc_pct / 100
        at_absorption_kw = battery.capacity_kwh * (
            empty_share * _ACCEPTANCE_PER_H[battery.chemistry] + _FLOAT_PER_H
        )
        rest_v = rest_voltage_v(battery.chemistry, battery.nominal_voltage_v, state.soc_pct)
        if charge_kw > 0:
            voltage_v = rest_v + (self._absorption_v - rest_v) * min(charge_kw / at_absorption_kw, 1.6)
        else:
            cold = max(0.6, 1 + 0.02 * (25 - state.battery_temperature_c))
            voltage_v = rest_v * max(0.5, 1 + _SAG_AT_ONE_C[battery.chemistry] * cold * rate_per_h)
        self.absorbs_kw = at_absorption_kw if connected else 0.0
        self.accepts_kw = min(self._charge_limit_kw, self.absorbs_kw)
        self.gives_kw = 0.0 if self.empty or not connected else self._discharge_limit_kw
        state.battery_voltage_v = voltage_v
        state.battery_current_a = 1000 * charge_kw / voltage_v
        state.battery_charge_limit_a = 1000 * self._charge_limit_kw * connected / voltage_v
        state.battery_discharge_limit_a = 1000 * self.gives_kw / voltage_v
