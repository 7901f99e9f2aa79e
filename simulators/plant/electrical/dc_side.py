"""What meets at the battery: charge controllers, turbines with their diversion load, and the inverters."""

from collections.abc import Callable, Sequence

from controller.models.inverter import dc_input_kw, most_charging_kw, most_output_kw
from controller.site.plant import Battery, Inverter
from simulators.plant.battery import BatteryBank
from simulators.plant.port import PlantState, ViolationKind
from simulators.plant.turbine import Turbine

_OVERCHARGED_PU = 1.02
_OVERCHARGED_S = 60.0


class DcSide:
    def __init__(
        self,
        battery: Battery,
        inverter: Inverter,
        turbines: Sequence[Turbine],
        state: PlantState,
        record: Callable[[ViolationKind, str], None],
    ) -> None:
        self.bank = BatteryBank(battery, state)
        self._inverter, self._state, self._record = inverter, state, record
        self._turbines = [turbine for turbine in turbines if turbine.connection == "battery"]
        self._highest_v, self._overcharged_s = _OVERCHARGED_PU * battery.high_voltage_v, 0.0
        self.low_kw = self.high_kw = 0.0
        """The least and the most that the inverters can put into the AC bus."""

    def step(self, inverter_kw: float, offered_kw: float, dt_s: float) -> float:
        """Charge controllers give what the battery and the inverters take. Returns that, of `offered_kw`."""
        bank, efficiency, rated_kw = self.bank, self._inverter.efficiency, self._inverter.rated_kw
        drawn_kw = dc_input_kw(inverter_kw, efficiency)
        hydro_kw = sum(each.charge(bank.connected) for each in self._turbines) if self._turbines else 0.0
        given_kw = min(offered_kw, max(0.0, bank.accepts_kw + max(drawn_kw, 0.0) - hydro_kw))
        charge_kw = given_kw + hydro_kw - drawn_kw
        if self._turbines:
            charge_kw -= self._divert(max(0.0, charge_kw - bank.absorbs_kw), dt_s)
        bank.step(charge_kw, dt_s)
        offered_kw += hydro_kw
        self.low_kw = -most_charging_kw(bank.accepts_kw - offered_kw, rated_kw, efficiency)
        self.high_kw = (
            most_output_kw(bank.gives_kw + offered_kw, rated_kw, efficiency) if bank.connected else 0.0
        )
        return given_kw

    def _divert(self, excess_kw: float, dt_s: float) -> float:
        """A diversion controller sees only the voltage: it burns what would drive that above absorption."""
        diverted_kw = 0.0
        for turbine in self._turbines:
            if turbine.load_controller:
                turbine.load_controller.hold(excess_kw - diverted_kw)
                diverted_kw += turbine.state.ballast_kw
        was_s = self._overcharged_s
        self._overcharged_s = was_s + dt_s if self._state.battery_voltage_v > self._highest_v else 0.0
        if was_s < _OVERCHARGED_S <= self._overcharged_s:
            self._record("battery-overcharged", self._turbines[0].name)
        return diverted_kw
