"""One turbine: its gate, its load controller, its start sequence and its protection."""

from typing import Literal

from controller.models.hydro import kw_per_flow_pu
from controller.site.plant import Ballast, Hydro
from simulators.plant.electrical.generator import ALONE, Generator, Surroundings
from simulators.plant.electrical.island import Island
from simulators.plant.electrical.load_controller import LoadController
from simulators.plant.hydro.gate import GateDrive, SpeedGovernor
from simulators.plant.hydro.water import Forebay, Runner
from simulators.plant.port import PlantState
from simulators.plant.weather import Ramp

Gate = Literal["setpoint", "hand", "motor", "governor"]

START_S = 15.0
UNLOADED_VOLTAGE_PU = 2.5
_OVERSPEED_PU = 1.3
_UNDERSPEED_PU = 0.8
_LOW_WATER_PCT = 3.0
_START_LEVEL_PCT = 20.0
_SERVO_LAG_S, _STIFF_LAG_S = 0.5, 0.01


class Turbine(Generator):
    def __init__(
        self,
        hydro: Hydro,
        residual_flow_m3s: float,
        state: PlantState,
        name: str = "turbine",
        around: Surroundings = ALONE,
        ballast: Ballast | None = None,
        forebay: Forebay | None = None,
        gate: Gate | None = None,
    ) -> None:
        """A `forebay` that is given is shared, and whoever gives it steps it."""
        super().__init__(name, hydro, state, around)
        self.hydro, self.gate = hydro, gate or hydro.gate or "setpoint"
        self.starts_open = hydro.gate in ("hand", "motor")
        """It starts with all the water that the river gives, and not with what the load needs."""
        self.has_servo = self.gate in ("setpoint", "governor")
        """Without one, the gate stays open through a stop or a trip."""
        self.forebay = forebay or Forebay([(hydro, state)], residual_flow_m3s)
        self._owns_forebay = forebay is None
        self.runner = Runner(hydro, around.mismatch, _SERVO_LAG_S if self.has_servo else _STIFF_LAG_S)
        if self.gate == "governor":
            self.runner.governor = SpeedGovernor(hydro, around.mismatch.governor_droop_pct)
        self.drive = None
        if self.gate == "motor":
            self.drive = GateDrive(hydro.gate_motor, hydro.gate_stroke_s, lambda k: around.record(k, name))
        self.load_controller = LoadController(ballast, state, around) if ballast else None
        self.shafts.append(self.runner)
        self.droops += [self.load_controller.droop] if self.load_controller else []
        self._island = Island(around.nominal_hz)
        self._island.shafts, self._island.droops, self._island.mass = self.shafts, self.droops, self.mass
        self._handwheel: Ramp | None = None
        self._phase_s = self._off_speed_s = self._locked_for_s = self._now_s = 0.0
        self.run = True

    @property
    def live(self) -> bool:
        return self.state.turbine_phase == "online"

    @property
    def head_pu(self) -> float:
        return self.forebay.head_pu

    @property
    def river_bed_m3s(self) -> float:
        return self.forebay.river_bed_m3s

    @property
    def blocked_share(self) -> float:
        return self.forebay.blocked_share

    @blocked_share.setter
    def blocked_share(self, share: float) -> None:
        self.forebay.blocked_share = share

    def trip(self, cause: str, locked_s: float = 0) -> None:
        self.state.turbine_phase, self.state.turbine_trip = "tripped", cause
        self._locked_for_s = locked_s

    def protect(self) -> None:
        self.trip("over-current")

    def reset(self) -> None:
        if self.state.turbine_phase == "tripped" and self._locked_for_s <= 0:
            self.state.turbine_phase, self.state.turbine_trip = "stopped", ""

    def start_by_hand(self, river_m3s: float) -> None:
        """The operator clears the trip. A valve that is shut, or too far open, is set to suit the river."""
        self.reset()
        if self.state.turbine_phase == "stopped":
            self.run = True
            allowed_pct = 100 * min(1.0, self.forebay.inflow_m3s(river_m3s) / self.forebay.design_flow_m3s)
            if (
                not self.has_servo
                and not 100 * self.hydro.no_load_flow_ratio < self.state.gate_pct <= allowed_pct
            ):
                self.turn_valve(allowed_pct)

    def turn_valve(self, gate_pct: float, over_s: float = 0) -> None:
        """By hand, and no faster than the gate's stroke."""
        self._handwheel = Ramp(self.state.gate_pct, min(gate_pct, 100.0), self._now_s, over_s)

    def settle(self, hydro_kw: float, ballast_kw: float) -> None:
        """As if it had long been giving this."""
        state = self.state
        self.place_gate(min(1.0, self.hydro.no_load_flow_ratio + hydro_kw / kw_per_flow_pu(self.hydro)))
        state.turbine_phase, state.hydro_kw, state.turbine_speed_pu = "online", hydro_kw, 1.0
        if self.load_controller:
            self.load_controller.hold(ballast_kw)
            state.ballast_setpoint_kw = state.ballast_kw

    def place_gate(self, gate_pu: float) -> None:
        self.runner.place(gate_pu)
        self.state.gate_pct = self.state.gate_setpoint_pct = 100 * gate_pu
        if self.drive:
            self.drive.gate_pct = 100 * gate_pu
        if self.runner.governor:
            self.runner.governor.start(gate_pu)

    def aim(self) -> None:
        runner, target = self.runner, self.state.gate_setpoint_pct / 100
        if target != runner.target:
            runner.target, runner.moving = target, True
        if self.load_controller:
            self.load_controller.aim()

    def turned(self, hz: float, speeding_kw: float) -> None:
        state, runner, self.hz = self.state, self.runner, hz
        state.turbine_speed_pu = speed_pu = hz / self._around.nominal_hz
        # A gate controller reports the shaft's power. A meter sees only what passes the terminals.
        state.hydro_kw = runner.power_kw(speed_pu) - (0.0 if self.gate == "setpoint" else speeding_kw)
        state.gate_pct, state.turbine_flow_m3s = (
            100 * runner.gate,
            runner.flow_pu * self.hydro.design_flow_m3s,
        )
        state.turbine_apart, state.turbine_connected = False, True
        if self.load_controller:
            self.load_controller.show()

    def run_apart(self, steps: int) -> None:
        state, runner, island = self.state, self.runner, self._island
        if self.live and self.connection != "battery":
            self.aim()
            island.hz = self.hz
            island.spin(steps)
            self.turned(island.hz, island.surplus_kw)
        else:
            runner.target = state.gate_setpoint_pct / 100
            runner.creep(steps)
            state.gate_pct = 100 * runner.gate
            state.turbine_flow_m3s = runner.flow_pu * self.hydro.design_flow_m3s
            if self.connection == "battery":
                runner.sum_kw += steps * state.hydro_kw
                for droop in self.droops:
                    droop.sum_kw += steps * droop.kw
            else:
                state.hydro_kw = 0.0
                if self.load_controller:
                    self.load_controller.hold(0.0)
        state.turbine_apart = True
        state.turbine_connected = self.closed and (self.connection == "changeover" or self.live)

    def charge(self, has_battery: bool) -> float:
        """The kW of a turbine on the battery, which holds its speed. With its circuit open, it runs away."""
        state, water_kw = self.state, max(0.0, self.runner.power_kw(1.0))
        loaded = self.closed and has_battery and self.run
        unloaded = water_kw > 0 and not loaded and state.turbine_phase != "tripped"
        if unloaded and state.turbine_voltage_pu <= 1:
            self._around.record("turbine-unloaded", self.name)
        state.turbine_voltage_pu = UNLOADED_VOLTAGE_PU if unloaded else 1.0
        state.hydro_kw = water_kw if loaded and self.live else 0.0
        return state.hydro_kw

    def account(self, hours_per_step: float, calendar_dt_s: float) -> None:
        """Add up what it gave, burnt and drew since the last call."""
        state, runner = self.state, self.runner
        state.hydro_energy_kwh += max(runner.sum_kw, 0.0) * hours_per_step
        state.water_m3 += state.turbine_flow_m3s * calendar_dt_s
        runner.sum_kw = 0.0
        for droop in self.droops:
            state.ballast_energy_kwh -= droop.sum_kw * hours_per_step
            droop.sum_kw = 0.0

    def step(self, river_m3s: float, dt_s: float) -> None:
        if self._owns_forebay:
            self.forebay.step(river_m3s, dt_s)
        self.runner.set_head(self.forebay.head_pu, self.forebay.penstock_pu)
        self._now_s += dt_s
        self._locked_for_s -= dt_s
        if not self.has_servo:
            self._follow_drive()
        self._sequence(dt_s)

    def _follow_drive(self) -> None:
        state, drive = self.state, self.drive
        if drive:
            drive.step(self._now_s)
            state.gate_setpoint_pct, state.gate_moves_in_hour = drive.gate_pct, drive.moves_in_last_hour
        if self._handwheel:
            state.gate_setpoint_pct = self._handwheel.at(self._now_s)
            if drive:
                drive.gate_pct = state.gate_setpoint_pct
            if self._handwheel.has_ended(self._now_s):
                self._handwheel = None

    def _sequence(self, dt_s: float) -> None:
        state = self.state
        phase, speed_pu = state.turbine_phase, state.turbine_speed_pu
        if phase in ("starting", "online") and not self.run:
            state.turbine_phase = "stopped"
        elif phase == "online":
            self._off_speed_s = (
                0.0 if _UNDERSPEED_PU <= speed_pu <= _OVERSPEED_PU else self._off_speed_s + dt_s
            )
            if self._off_speed_s >= 1.0:
                self.trip("overspeed" if speed_pu > 1 else "underspeed")
            elif self.gate == "setpoint" and state.forebay_level_pct < _LOW_WATER_PCT:
                self.trip("low-water")
        elif phase == "starting":
            self._run_up(dt_s)
        elif (
            phase == "stopped"
            and self.run
            and (state.forebay_level_pct >= _START_LEVEL_PCT or not self.has_servo)
        ):
            state.turbine_phase, self._phase_s = "starting", 0.0
        if state.turbine_phase in ("stopped", "tripped"):
            state.turbine_speed_pu = max(0.0, speed_pu - dt_s / 20)
            if self.has_servo:
                state.gate_setpoint_pct = 0.0

    def _run_up(self, dt_s: float) -> None:
        state = self.state
        self._phase_s += dt_s
        state.turbine_speed_pu = min(1.0, self._phase_s / (START_S - 3))
        if self.has_servo:
            state.gate_setpoint_pct = 100 * self.hydro.no_load_flow_ratio + 1
            ready = state.gate_pct < 100 * self.hydro.no_load_flow_ratio + 2
        else:
            ready = abs(state.gate_pct - state.gate_setpoint_pct) < 1
        if ready and self._phase_s >= START_S:
            state.turbine_phase, self._off_speed_s, self.hz = "online", 0.0, self._around.nominal_hz
            if self.runner.governor:
                self.runner.governor.start(self.runner.gate)
            if self.load_controller and not self.has_servo:
                self.load_controller.hold(self.runner.power_kw(1.0))
