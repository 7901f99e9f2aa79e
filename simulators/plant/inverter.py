"""One battery inverter: its droop, its start and its protection."""

from controller.site.plant import Inverter
from simulators.plant.battery import BatteryBank
from simulators.plant.electrical.generator import Surroundings
from simulators.plant.electrical.imperfections import LateSetpoint
from simulators.plant.electrical.island import FAST_LAG, Droop, lag
from simulators.plant.port import PlantState

START_S = 3.0
RETRY_S = 30.0
_RETRIES = 3
_ASSIST_LAG = lag(0.15)


class Converter:
    def __init__(
        self, inverter: Inverter, state: PlantState, name: str, around: Surroundings, restarts: bool
    ) -> None:
        """One that `restarts` tries three times after an overload, and returns when its battery does."""
        self.name, self.state, self.rated_kw = name, state, inverter.rated_kw
        self._inverter, self._mismatch, self._restarts = inverter, around.mismatch, restarts
        self.gain = inverter.rated_kw / inverter.droop_hz / around.mismatch.inverter_droop
        # One that holds frequency is a voltage source: it answers at once, as inertia does.
        self.mass = 0.2 * self.gain if inverter.holds_frequency else 0.0
        self.droop = Droop(around.nominal_hz, self.gain, FAST_LAG)
        self.run = True
        self._late: LateSetpoint | None = None
        self._obeys_kw = 0.0
        self._phase_s = self._overloaded_s = self._broken_for_s = 0.0
        self._failures = 0

    @property
    def online(self) -> bool:
        return self.state.inverter_phase == "online"

    @property
    def can_pass_through(self) -> bool:
        """A flat battery does not keep it from taking its AC input."""
        return self.online or self.state.inverter_trip == "battery-low"

    @property
    def setpoint_kw(self) -> float:
        """The one that it acts on."""
        return self._obeys_kw if self._late else self.state.inverter_setpoint_kw

    def settle(self, power_kw: float) -> None:
        state, mismatch = self.state, self._mismatch
        state.inverter_kw = self.droop.kw = power_kw
        # One that holds frequency by itself takes no setpoint.
        state.inverter_setpoint_kw = self._obeys_kw = 0.0 if self._inverter.holds_frequency else power_kw
        if mismatch.late_inverter:
            ramp_pct = mismatch.inverter_ramp_pct_per_s
            ramp_kw = ramp_pct and ramp_pct / 100 * self.rated_kw
            self._late = LateSetpoint(mismatch.inverter_delay_s, ramp_kw, self._obeys_kw)

    def tick(self) -> None:
        """Call every `TICK_S` if it obeys late."""
        if self._late:
            self._obeys_kw = self._late.tick(self.state.inverter_setpoint_kw)

    def aim(self, low_kw: float, high_kw: float, beside_input_kw: float | None = None) -> None:
        """Beside a source on its AC input it gives a set power, and leaves frequency to that source."""
        droop = self.droop
        droop.low_kw = low_kw if low_kw > -self.rated_kw else -self.rated_kw
        droop.high_kw = high_kw if high_kw < self.rated_kw else self.rated_kw
        if beside_input_kw is None:
            droop.set_kw, droop.gain, droop.lag = self.setpoint_kw, self.gain, FAST_LAG
        else:
            droop.set_kw, droop.gain, droop.lag = beside_input_kw, 0.0, _ASSIST_LAG

    def trip(self, broken_s: float = 0, cause: str = "overload") -> None:
        quickly = self.online and self._phase_s < RETRY_S
        self._failures = self._failures + 1 if quickly else 1
        self.state.inverter_phase, self.state.inverter_trip = "tripped", cause
        self._phase_s, self._broken_for_s = 0.0, broken_s

    def pass_through(self) -> None:
        if self.can_pass_through and not self.online:
            self._go_online()

    def restart(self) -> None:
        """Switch it off and on again."""
        if not self.online:
            self.state.inverter_phase, self.state.inverter_trip = "stopped", ""
            self._phase_s, self.run = 0.0, True

    def account(self, hours_per_step: float) -> float:
        """Add up what it gave since the last call. Returns its kW, summed over those steps."""
        sum_kw, self.droop.sum_kw = self.droop.sum_kw, 0.0
        if sum_kw > 0:
            self.state.inverter_energy_kwh += sum_kw * hours_per_step
        return sum_kw

    def step(self, dt_s: float, bank: BatteryBank, imbalance: float, on_input: bool) -> None:
        """`imbalance` is its heaviest phase against the mean."""
        state, phase = self.state, self.state.inverter_phase
        self._broken_for_s -= dt_s
        if not self.run:
            state.inverter_phase, state.inverter_trip, self._phase_s, self._failures = "stopped", "", 0.0, 0
        elif phase == "online":
            self._phase_s += dt_s
            self._watch(abs(state.inverter_kw) * imbalance / self.rated_kw, dt_s)
            if self.online and not on_input and bank.failing:
                state.inverter_phase, state.inverter_trip = "tripped", "battery-low"
        elif self._broken_for_s > 0:
            return
        elif phase == "stopped":
            self._phase_s += dt_s
            if self._phase_s >= START_S and bank.connected and not bank.empty:
                self._go_online()
            elif self._phase_s >= START_S and self._restarts:
                state.inverter_phase, state.inverter_trip = "tripped", "battery-low"
        elif self._restarts:
            self._phase_s += dt_s
            retry = (
                self._phase_s >= RETRY_S and self._failures <= _RETRIES and state.inverter_trip == "overload"
            )
            if bank.recovered if state.inverter_trip == "battery-low" else retry:
                self.restart()

    def _go_online(self) -> None:
        self.state.inverter_phase, self.state.inverter_trip = "online", ""
        self._phase_s = self._overloaded_s = 0.0

    def _watch(self, load_ratio: float, dt_s: float) -> None:
        if load_ratio > 1.02:
            self._overloaded_s += dt_s
            if load_ratio > self._inverter.overload_ratio or self._overloaded_s >= self._inverter.overload_s:
                self.trip()
        elif self._overloaded_s:
            self._overloaded_s = max(0.0, self._overloaded_s - dt_s / 10)
