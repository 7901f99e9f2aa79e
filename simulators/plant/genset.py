"""One genset: its governor, and its own panel, which cranks, warms up, unloads and cools down."""

from math import exp

from controller.models.fuel import genset_fuel_l_per_h
from controller.site.plant import Genset
from simulators.plant.electrical.generator import ALONE, Generator, Surroundings
from simulators.plant.electrical.island import STEP_S, Droop, lag
from simulators.plant.port import GensetPhase, PlantState

CRANK_S = 5.0
WARM_UP_S = 8.0
LOADING_S = 5.0
COOL_DOWN_S = 30.0
_DELIVERY_HOUR = 10
_DELIVERY_BELOW_PCT = 40.0
_GOVERNOR_LAG = lag(0.3)
_UNDERSPEED_PU, _STALL_PU = 0.8, 0.75
_MOST_TORQUE_PU, _FRICTION_PU = 1.1, 0.15
_OVERLOAD_PU, _OVERLOAD_S = 1.02, 60.0
_TWO_WIRE_CRANKS = 3
_CRANK_REST_S = 5.0


class Engine(Generator):
    """One that is synchronised takes load gently. A lone one takes whatever is put on it."""

    def __init__(
        self,
        genset: Genset,
        state: PlantState,
        name: str = "genset",
        around: Surroundings = ALONE,
        two_wire: bool = False,
    ) -> None:
        """With a `two_wire` start, the panel repeats a failed crank by itself, and then locks out."""
        super().__init__(name, genset, state, around)
        self._genset, self._two_wire, self._lone = genset, two_wire, genset.connection != "parallel"
        gain = genset.rated_kw / (genset.droop_pct / 100 * around.nominal_hz) / around.mismatch.genset_droop
        self._governor = Droop(around.nominal_hz, gain, _GOVERNOR_LAG)
        self._governor.high_kw = genset.rated_kw
        self._governor.low_kw = -_FRICTION_PU * genset.rated_kw if self._lone else 0.0
        self.droops.append(self._governor)
        self._phase_s = self._slow_s = self._overloaded_s = self._locked_for_s = 0.0
        self._doomed, self._attempts = False, 0
        self.remote_start = self.hand_start = self.breaker_open = False
        self.setpoint_kw: float | None = None
        self.crank_failures = 0
        self.deliveries = True
        self.loading = 0.0
        """The panel brings load on and off gently: 0 to 1."""

    @property
    def live(self) -> bool:
        return self.state.genset_phase == "online" and not self.breaker_open

    @property
    def cranks(self) -> int:
        return self.state.genset_cranks

    @property
    def fuel_l(self) -> float:
        return self.state.fuel_l

    def _enter(self, phase: GensetPhase) -> None:
        self.state.genset_phase, self._phase_s = phase, 0.0

    def start_settled(self) -> None:
        """As if it had long been carrying the village."""
        self.remote_start = self.state.genset_called = True
        self.loading = 1.0
        self._enter("online")

    def settle(self, power_kw: float) -> None:
        self.state.genset_kw = self._governor.kw = power_kw

    def trip(self, locked_s: float = 0, cause: str = "overload") -> None:
        """It stays tripped until its start signal is taken away, and for `locked_s` at least."""
        self._enter("tripped")
        self._locked_for_s, self.state.genset_trip = locked_s, cause

    def protect(self) -> None:
        self.trip()

    def aim(self) -> None:
        governor = self._governor
        governor.set_kw = self.state.genset_setpoint_kw * max(self.loading, 0.0)
        if self._lone:
            governor.high_kw = _MOST_TORQUE_PU * self.rated_kw * min(1.0, self.hz / self._around.nominal_hz)

    def turned(self, hz: float, speeding_kw: float) -> None:
        state, governor, self.hz = self.state, self._governor, hz
        governor.kw = max(governor.kw, governor.low_kw)
        state.genset_kw = max(0.0, governor.kw - speeding_kw) if self._lone else governor.kw
        state.genset_speed_pu = hz / self._around.nominal_hz
        state.genset_apart, state.genset_connected = False, True
        if self._lone and state.genset_speed_pu < _STALL_PU:
            self.trip()

    def run_apart(self, steps: int) -> None:
        state, governor = self.state, self._governor
        state.genset_kw = governor.kw = 0.0
        state.genset_apart = True
        state.genset_connected = self.closed and (self.connection == "changeover" or self.live)
        if self._lone:
            no_load_hz = governor.hz + state.genset_setpoint_kw / governor.gain
            self.hz = no_load_hz + (self.hz - no_load_hz) * exp(-steps * STEP_S)
        else:
            self.hz = governor.hz
        state.genset_speed_pu = self.hz / governor.hz

    def account(self, hours_per_step: float) -> None:
        """Add up what it gave since the last call."""
        self.state.genset_energy_kwh += max(self._governor.sum_kw, 0.0) * hours_per_step
        self._governor.sum_kw = 0.0

    def step(self, dt_s: float, calendar_dt_s: float, hour: float) -> None:
        genset, state = self._genset, self.state
        wanted = self.remote_start if state.genset_auto else self.hand_start
        self._phase_s += dt_s
        self._locked_for_s -= dt_s
        if wanted or state.genset_phase != "stopped":
            self._sequence(wanted, dt_s)
        base_kw = genset.base_load_ratio * genset.rated_kw
        state.genset_setpoint_kw = base_kw if self.setpoint_kw is None else self.setpoint_kw

        if state.genset_phase in ("warming", "online", "cooling"):
            state.genset_run_s += calendar_dt_s
            burnt_l = genset_fuel_l_per_h(genset, state.genset_kw) * calendar_dt_s / 3600
            state.fuel_l += burnt_l
            state.fuel_pct = max(0.0, state.fuel_pct - 100 * burnt_l / genset.tank_l)
            if state.fuel_pct == 0 or self._in_distress(dt_s):
                self.trip(cause="overload" if state.fuel_pct else "no-fuel")
        if self.deliveries and state.fuel_pct < _DELIVERY_BELOW_PCT and int(hour % 24) == _DELIVERY_HOUR:
            state.fuel_pct = 100.0

    def _in_distress(self, dt_s: float) -> bool:
        state = self.state
        self._slow_s = self._slow_s + dt_s if self.on_bus and state.genset_speed_pu < _UNDERSPEED_PU else 0.0
        overloaded = state.genset_kw > _OVERLOAD_PU * self.rated_kw * min(1.0, state.genset_speed_pu)
        self._overloaded_s = max(0.0, self._overloaded_s + (dt_s if overloaded and self._lone else -dt_s / 2))
        return self._slow_s >= 1.0 or (overloaded and self._overloaded_s >= _OVERLOAD_S)

    def _crank(self) -> None:
        self.state.genset_cranks += 1
        self.state.genset_trip = ""
        self._attempts += 1
        self._doomed = self.crank_failures > 0 or self.state.fuel_pct == 0
        self.crank_failures = max(0, self.crank_failures - 1)
        self._enter("cranking")

    def _sequence(self, wanted: bool, dt_s: float) -> None:
        state = self.state
        phase = state.genset_phase
        if phase == "stopped" and wanted:
            self._attempts = 0
            self._crank()
        elif phase in ("cranking", "warming", "tripped") and not wanted:
            if self._locked_for_s <= 0:
                self._enter("stopped")
        elif phase == "cranking" and self._phase_s >= CRANK_S and not self._doomed:
            state.genset_starts += 1
            self._enter("warming")
        elif phase == "cranking" and self._two_wire and self._phase_s >= CRANK_S + _CRANK_REST_S:
            self._crank() if self._attempts < _TWO_WIRE_CRANKS else self.trip(cause="no-start")
        elif (phase == "warming" and self._phase_s >= WARM_UP_S) or (phase == "cooling" and wanted):
            self.loading = float(self._lone)
            self._enter("online")
        elif phase == "online":
            self.loading = min(1.0, self.loading + (dt_s if wanted else -dt_s) / LOADING_S)
            if self.loading < 0 or (self._lone and not wanted):
                self._enter("cooling")
        elif phase == "cooling" and self._phase_s >= COOL_DOWN_S:
            self._enter("stopped")
