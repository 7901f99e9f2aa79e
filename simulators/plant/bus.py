"""The fast dynamics: rotor, water column, gate, load controller, inverter and genset droop.

With n = f / f_nominal, rating S, gate g and flow q per unit:

    rotor          sum(2 H S) n dn/dt = turbine + inverter + genset + PV + wind - ballast - load n
    water column   h = (q / g)², dq/dt = (h0 - h) / Tw
    turbine        S h (q - 0.08) / 0.92 × n (1.8 - n) / 0.8

The droops are integrated by the trapezoidal rule: it is stable for a stiff inverter or a light rotor, and
adds no damping of its own to flatter a dip.
The loop keeps its variables local because it runs 40 times for each simulated second.
"""

from collections import deque
from math import exp

from controller.site.schema import Site
from simulators.plant.port import PlantState
from simulators.plant.setup import Mismatch
from simulators.plant.turbine import NO_LOAD_FLOW_PU

STEP_S = 0.025
_MEASUREMENT_AGE_S = 0.2
_FAST_LAG = 1 - exp(-STEP_S / 0.05)
_GENSET_LAG = 1 - exp(-STEP_S / 0.3)
_PV_LAG = 1 - exp(-STEP_S / 0.3)
_GATE_LAG = 1 - exp(-STEP_S / 0.5)
_RUNAWAY_PU = 1.8
_ISOCHRONOUS_BAND_HZ = 1.0
_ISOCHRONOUS_RESET_S = 0.3
"""The proportional band and the integral time of a load controller that holds frequency by itself."""
_PV_BACK_OFF_HZ = (1.0, 2.0)
"""AC-coupled PV and wind give up their output between these rises in frequency."""


class Bus:
    def __init__(self, site: Site, state: PlantState, mismatch: Mismatch) -> None:
        self._state = state
        self._nominal_hz = nominal_hz = float(site.site.frequency_hz)
        hydro, ballast, inverter, genset = site.hydro, site.ballast, site.inverter, site.genset
        self._hydro_kw = hydro.rated_kw if hydro else 0.0
        self._design_flow_m3s = hydro.design_flow_m3s if hydro else 0.0
        self._water_step = STEP_S / (hydro.water_time_s * mismatch.water_time) if hydro else 0.0
        self._gate_step = STEP_S / hydro.gate_stroke_s if hydro else 0.0
        per_inertia = 2 * mismatch.inertia / nominal_hz
        self._turbine_mass = per_inertia * hydro.inertia_s * hydro.rated_kw if hydro else 0.0
        self._genset_mass = per_inertia * genset.inertia_s * genset.rated_kw if genset else 0.0
        self._ballast_kw = ballast.rated_kw if ballast else 0.0
        self._ballast_gain = ballast.rated_kw / ballast.droop_hz / mismatch.ballast_droop if ballast else 0.0
        self._ballast_hz, self._ballast_reset = nominal_hz, 0.0
        if ballast and (ballast.isochronous or mismatch.load_controller_hz):
            self._ballast_hz = mismatch.load_controller_hz or nominal_hz
            self._ballast_gain = ballast.rated_kw / _ISOCHRONOUS_BAND_HZ
            self._ballast_reset = self._ballast_gain * STEP_S / _ISOCHRONOUS_RESET_S
        self._ballast_integral_kw: float | None = None
        self._gate_play = mismatch.gate_backlash_pct / 200
        self._vane: float | None = None
        self._inverter_gain = inverter.rated_kw / inverter.droop_hz if inverter else 0.0
        self._inverter_gain /= mismatch.inverter_droop
        self._genset_kw = genset.rated_kw if genset else 0.0
        self._genset_gain = genset.rated_kw / (genset.droop_pct / 100 * nominal_hz) if genset else 0.0
        self._genset_gain /= mismatch.genset_droop
        # One that holds frequency is a voltage source: it answers at once, as inertia does.
        self._inverter_mass = 0.2 * self._inverter_gain if inverter and inverter.holds_frequency else 0.0
        age_steps = round(_MEASUREMENT_AGE_S * mismatch.delay / STEP_S)
        self._history: deque[float] = deque(maxlen=age_steps + 1)
        self._shift_hz = 0.0

        self.flow_pu = 0.0
        self.head_pu = 1.0
        self.nominal_load_kw = 0.0
        self.ballast_health = 1.0
        self.inverter_low_kw = self.inverter_high_kw = 0.0
        self.inverter_obeys_kw: float | None = None
        """The setpoint that a late inverter acts on. None for one that obeys at once."""
        self.grid_hz = 0.0
        """The frequency of a stiff outside grid that is joined to the bus, or 0."""
        self.genset_loading = 0.0
        self.ac_renewable_target_kw = self.ac_renewable_kw = 0.0
        self.sums = [0.0] * 7
        """Summed kW since cleared: hydro, ballast, inverter out and in, genset, AC renewables, load."""

    def run(self, steps: int) -> None:
        state = self._state
        if state.turbine_phase != "online":
            self._idle_turbine(steps)
        if state.genset_phase != "online":
            state.genset_kw = 0.0
        state.grid_kw = 0.0
        if state.turbine_phase == "online" or state.genset_phase == "online" or self.grid_hz:
            self._spin(steps)
        elif state.inverter_phase == "online":
            self._form(steps)
        else:
            state.frequency_hz = state.load_kw = state.inverter_kw = self.ac_renewable_kw = 0.0
            self._history.extend([0.0] * steps)
        state.turbine_flow_m3s = self.flow_pu * self._design_flow_m3s
        state.measured_frequency_hz = round(self._history[0], 2)

    @property
    def _inverter_setpoint_kw(self) -> float:
        return self._state.inverter_setpoint_kw if self.inverter_obeys_kw is None else self.inverter_obeys_kw

    def _idle_turbine(self, steps: int) -> None:
        state, self._vane, self._ballast_integral_kw = self._state, None, None
        travel_pct = 100 * self._gate_step * steps
        state.gate_pct += min(max(state.gate_setpoint_pct - state.gate_pct, -travel_pct), travel_pct)
        self.flow_pu = state.gate_pct / 100 * self.head_pu**0.5
        # The load controller sits on the generator's side of its breaker.
        state.hydro_kw = state.ballast_kw = state.ballast_duty_pct = 0.0

    def _renewable_target_kw(self, frequency_hz: float) -> float:
        start_hz, end_hz = _PV_BACK_OFF_HZ
        share = (self._nominal_hz + end_hz - frequency_hz) / (end_hz - start_hz)
        return self.ac_renewable_target_kw * min(max(share, 0.0), 1.0)

    def _form(self, steps: int) -> None:
        """No machine turns: the inverter carries the balance, and its droop sets the frequency."""
        state, nominal_hz, sums = self._state, self._nominal_hz, self.sums
        frequency_hz, renewable_kw = state.frequency_hz or nominal_hz, self.ac_renewable_kw
        target_kw = self._renewable_target_kw(frequency_hz)
        load_per_hz, setpoint_kw = self.nominal_load_kw / nominal_hz, self._inverter_setpoint_kw
        aim_hz, gain, record = nominal_hz + self._shift_hz, self._inverter_gain, self._history.append
        load_sum = renewable_sum = load_kw = 0.0
        for _ in range(steps):
            renewable_kw += _PV_LAG * (target_kw - renewable_kw)
            load_kw = load_per_hz * frequency_hz
            frequency_hz += _FAST_LAG * (
                aim_hz - (load_kw - renewable_kw - setpoint_kw) / gain - frequency_hz
            )
            load_sum += load_kw
            renewable_sum += renewable_kw
            record(frequency_hz)
        state.frequency_hz, state.load_kw, state.inverter_kw = frequency_hz, load_kw, load_kw - renewable_kw
        self.ac_renewable_kw = renewable_kw
        # Made to charge harder than the battery can take, it raises the frequency until PV backs off.
        overcharged = state.inverter_kw < self.inverter_low_kw - 0.02 * gain
        self._shift_hz = min(max(self._shift_hz + (0.2 if overcharged else -0.1) * steps * STEP_S, 0.0), 3.0)
        sums[2 if load_sum > renewable_sum else 3] += abs(load_sum - renewable_sum)
        sums[5] += renewable_sum
        sums[6] += load_sum

    def _spin(self, steps: int) -> None:
        state, nominal_hz, record = self._state, self._nominal_hz, self._history.append
        turbine_on, genset_on = state.turbine_phase == "online", state.genset_phase == "online"
        inverter_on = state.inverter_phase == "online"
        mass = turbine_on * self._turbine_mass + genset_on * self._genset_mass
        mass += inverter_on * self._inverter_mass
        frequency_hz = state.frequency_hz or nominal_hz
        load_per_hz = self.nominal_load_kw / nominal_hz
        renewable_kw, renewable_target_kw = self.ac_renewable_kw, self._renewable_target_kw(frequency_hz)

        gate, gate_target, flow = state.gate_pct / 100, state.gate_setpoint_pct / 100, self.flow_pu
        gate_step, water_step, head_step = self._gate_step, self._water_step, self._water_step * self.head_pu
        turbine_scale = self._hydro_kw / (1 - NO_LOAD_FLOW_PU) / (_RUNAWAY_PU - 1)
        hydro_kw, load_kw = state.hydro_kw, state.load_kw

        health = self.ballast_health
        ballast_on = turbine_on and self._ballast_kw > 0
        fired_kw = state.ballast_duty_pct / 100 * self._ballast_kw
        ballast_set, ballast_gain, ballast_max = (
            state.ballast_setpoint_kw,
            self._ballast_gain,
            self._ballast_kw,
        )
        ballast_hz, ballast_reset = self._ballast_hz, self._ballast_reset
        if ballast_reset:
            ballast_set = fired_kw if self._ballast_integral_kw is None else self._ballast_integral_kw
        play, vane, grid_hz = self._gate_play, gate if self._vane is None else self._vane, self.grid_hz
        inverter_kw = state.inverter_kw if inverter_on else 0.0
        inverter_set, inverter_gain = self._inverter_setpoint_kw, self._inverter_gain
        inverter_low, inverter_high = self.inverter_low_kw, self.inverter_high_kw
        genset_kw, genset_max = state.genset_kw, self._genset_kw
        genset_set, genset_gain = state.genset_setpoint_kw * self.genset_loading, self._genset_gain
        hydro_sum = fired_sum = inverter_sum = genset_sum = renewable_sum = load_sum = 0.0

        for _ in range(steps):
            speed = frequency_hz / nominal_hz
            error_hz = nominal_hz - frequency_hz
            ballast_k = inverter_k = genset_k = 0.0
            before_kw = inverter_kw + genset_kw - fired_kw * health
            if turbine_on:
                move = _GATE_LAG * (gate_target - gate)
                gate += gate_step if move > gate_step else -gate_step if move < -gate_step else move
                vane = gate - play if vane < gate - play else gate + play if vane > gate + play else vane
                opening = vane * vane + 1e-6
                flow = (flow + head_step) / (1 + water_step * flow / opening)
                head = flow * flow / opening
                hydro_kw = turbine_scale * head * (flow - NO_LOAD_FLOW_PU) * speed * (_RUNAWAY_PU - speed)
            if ballast_on:
                if ballast_reset:
                    ballast_set += ballast_reset * (frequency_hz - ballast_hz)
                    ballast_set = min(max(ballast_set, 0.0), ballast_max)
                aim = ballast_set + ballast_gain * (frequency_hz - ballast_hz)
                if 0 < aim < ballast_max:
                    ballast_k = _FAST_LAG * ballast_gain / 2
                else:
                    aim = 0.0 if aim <= 0 else ballast_max
                fired_kw += _FAST_LAG * (aim - fired_kw)
            if inverter_on:
                aim = inverter_set + inverter_gain * error_hz
                if inverter_low < aim < inverter_high:
                    inverter_k = _FAST_LAG * inverter_gain / 2
                else:
                    aim = inverter_low if aim <= inverter_low else inverter_high
                inverter_kw += _FAST_LAG * (aim - inverter_kw)
            if genset_on:
                aim = genset_set + genset_gain * error_hz
                if 0 < aim < genset_max:
                    genset_k = _GENSET_LAG * genset_gain / 2
                else:
                    aim = 0.0 if aim <= 0 else genset_max
                genset_kw += _GENSET_LAG * (aim - genset_kw)
            renewable_kw += _PV_LAG * (renewable_target_kw - renewable_kw)
            load_kw = load_per_hz * frequency_hz
            droops_kw = (before_kw + inverter_kw + genset_kw - fired_kw * health) / 2
            surplus_kw = hydro_kw + droops_kw + renewable_kw - load_kw
            stiffness = (ballast_k * health + inverter_k + genset_k) / 2
            if grid_hz:
                rise_hz, state.grid_kw = grid_hz - frequency_hz, -surplus_kw
            else:
                rise_hz = STEP_S * surplus_kw / (mass * speed + STEP_S * stiffness)
            frequency_hz = frequency_hz + rise_hz if frequency_hz + rise_hz > 5.0 else 5.0
            fired_kw += ballast_k * rise_hz
            inverter_kw -= inverter_k * rise_hz
            genset_kw -= genset_k * rise_hz
            record(frequency_hz)
            hydro_sum += hydro_kw
            fired_sum += fired_kw
            inverter_sum += inverter_kw
            genset_sum += genset_kw
            renewable_sum += renewable_kw
            load_sum += load_kw

        state.frequency_hz, state.load_kw, state.inverter_kw = frequency_hz, load_kw, inverter_kw
        state.genset_kw, self.ac_renewable_kw, self._shift_hz = max(genset_kw, 0.0), renewable_kw, 0.0
        if turbine_on:
            state.hydro_kw, state.gate_pct, self.flow_pu = hydro_kw, 100 * gate, flow
            state.turbine_speed_pu, self._vane = frequency_hz / nominal_hz, vane
        if ballast_on:
            self._ballast_integral_kw = ballast_set
            fired_kw = min(max(fired_kw, 0.0), ballast_max)
            state.ballast_kw, state.ballast_duty_pct = fired_kw * health, 100 * fired_kw / ballast_max
        sums = self.sums
        sums[0] += hydro_sum
        sums[1] += fired_sum * health
        sums[2 if inverter_sum > 0 else 3] += abs(inverter_sum)
        sums[4] += genset_sum
        sums[5] += renewable_sum
        sums[6] += load_sum
