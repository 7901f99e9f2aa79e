"""The AC bus: which machines are on it now, and who sets its frequency."""

from collections import deque
from collections.abc import Sequence
from operator import attrgetter

from controller.site.schema import Site
from simulators.plant.electrical.generator import Generator, voltage_pu
from simulators.plant.electrical.island import FAST_LAG, PV_LAG, STEP_S, Island
from simulators.plant.genset import Engine
from simulators.plant.inverter import Converter
from simulators.plant.machines import Machines
from simulators.plant.port import PlantState
from simulators.plant.setup import Mismatch

_MEASUREMENT_AGE_S = 0.2
_PV_BACK_OFF_HZ = (1.0, 2.0)
"""AC-coupled PV and wind give up their output between these rises in frequency."""
_SETTINGS = attrgetter(
    "turbine_phase", "inverter_phase", "genset_phase", "gate_setpoint_pct", "ballast_setpoint_kw",
    "inverter_setpoint_kw", "genset_setpoint_kw",
)  # fmt: skip


class Bus:
    def __init__(
        self, site: Site, state: PlantState, mismatch: Mismatch, machines: Machines | None = None
    ) -> None:
        self._state, self._machines = state, machines or Machines(site, state, mismatch)
        self._nominal_hz, self._nominal_v = float(site.site.frequency_hz), site.site.voltage_v
        age_steps = round(_MEASUREMENT_AGE_S * mismatch.delay / STEP_S)
        self._history: deque[float] = deque(maxlen=age_steps + 1)
        self._island = Island(self._nominal_hz, self._history.append)
        self._joined: tuple[list[Generator], list[Converter]] = ([], [])
        self._apart = list(self._machines.generators)
        self._settings: object = None
        self._restless = False
        self._shift_hz = 0.0

        self.changed = True
        """Set it after anything that moves a contactor, a limit or a setpoint."""
        self.nominal_load_kw = 0.0
        self.inverter_low_kw = self.inverter_high_kw = 0.0
        self.ac_renewable_target_kw = self.ac_renewable_kw = 0.0
        self.sag_pu = 1.0
        self.grid_hz = 0.0
        """The frequency of a stiff outside grid that is joined to the bus, or 0."""
        self.rated_kw = 0.0
        """Of the machines on it."""
        self.inverters_alone = False

    @property
    def energised(self) -> bool:
        for inverter in self._machines.inverters:
            if inverter.online:
                return True
        return self.grid_hz > 0 or any(each.on_bus for each in self._machines.generators)

    @property
    def flow_pu(self) -> float:
        """Of the first turbine, as is `head_pu`."""
        return next((turbine.runner.flow_pu for turbine in self._machines.turbines), 0.0)

    @property
    def head_pu(self) -> float:
        return next((turbine.head_pu for turbine in self._machines.turbines), 1.0)

    @property
    def genset_loading(self) -> float:
        """Of the first genset."""
        return next((max(engine.loading, 0.0) for engine in self._machines.engines), 0.0)

    @property
    def ballast_health(self) -> float:
        return next((t.load_controller.health for t in self._machines.turbines if t.load_controller), 1.0)

    @ballast_health.setter
    def ballast_health(self, share: float) -> None:
        for turbine in self._machines.turbines:
            if turbine.load_controller:
                turbine.load_controller.health = share

    @property
    def sums(self) -> list[float]:
        """kW summed over steps: hydro, ballast, inverter out and in, genset, AC renewables, load."""
        machines, island = self._machines, self._island
        inverter_kw = sum(inverter.droop.sum_kw for inverter in machines.inverters)
        return [
            sum(turbine.runner.sum_kw for turbine in machines.turbines),
            -sum(droop.sum_kw for turbine in machines.turbines for droop in turbine.droops),
            max(inverter_kw, 0.0),
            max(-inverter_kw, 0.0),
            sum(droop.sum_kw for engine in machines.engines for droop in engine.droops),
            island.renewable_sum_kw,
            island.load_sum_kw,
        ]

    def take_sums(self) -> tuple[float, float]:
        """The kW of AC renewables and of the load, summed over the steps since the last call."""
        island = self._island
        sums = island.renewable_sum_kw, island.load_sum_kw
        island.renewable_sum_kw = island.load_sum_kw = 0.0
        return sums

    def trip_sources(self) -> None:
        """The protection of everything that feeds the bus acts."""
        for generator in self._machines.generators:
            if generator.on_bus and generator.connection != "inverter-input":
                generator.protect()
        for inverter in self._machines.inverters:
            if inverter.online:
                inverter.trip()
        self.grid_hz = 0.0
        if self._machines.ac_input:
            self._machines.ac_input.watch(0)

    def run(self, steps: int) -> None:
        state, ac_input = self._state, self._machines.ac_input
        while steps > 0:
            if self.changed or _SETTINGS(state) != self._settings:
                self._prepare()
            turning, inverters = self._joined
            made, state.grid_kw = steps, 0.0
            if turning or self.grid_hz:
                made = self._spin(steps, turning, inverters)
            elif inverters:
                self._form(steps, inverters)
            else:
                state.frequency_hz = state.load_kw = self.ac_renewable_kw = 0.0
                self._history.extend([0.0] * steps)
            for generator in self._apart:
                generator.run_apart(made)
            if ac_input:
                given_kw = self.ac_renewable_kw + sum([each.droop.kw for each in inverters])
                ac_input.show(state.load_kw - given_kw if ac_input.source else 0.0)
                ac_input.watch(1 if state.frequency_hz < ac_input.low_hz else made)
            steps -= made
        state.measured_frequency_hz = round(self._history[0] * 100) / 100
        state.voltage_v = self._nominal_v * self.sag_pu * voltage_pu(state.frequency_hz / self._nominal_hz)

    def _prepare(self) -> None:
        """Find what is on the bus, and give each its setpoints."""
        state, machines, ac_input = self._state, self._machines, self._machines.ac_input
        if ac_input:
            ac_input.watch(0)
        turning = [each for each in machines.generators if each.on_bus]
        inverters = [each for each in machines.inverters if each.online]
        if self._joined != (turning, inverters):
            self._join(turning, inverters)
        for generator in turning:
            generator.aim()
        beside_input_kw = None
        if ac_input and ac_input.source:
            load_kw = self.nominal_load_kw * state.frequency_hz / self._nominal_hz - self.ac_renewable_kw
            beside_input_kw = ac_input.inverter_kw(load_kw, -self.inverter_low_kw)
        self._aim_inverters(inverters, beside_input_kw)
        self._settings, self.changed = _SETTINGS(state), self._restless

    def _join(self, turning: list[Generator], inverters: list[Converter]) -> None:
        """A machine in parallel is synchronised to the bus. Any other brings its own frequency."""
        state, island = self._state, self._island
        lone = [each for each in turning if each.connection != "parallel"]
        if lone and lone[0] not in self._joined[0]:
            state.frequency_hz = lone[0].hz
        elif not turning and any(each.connection == "inverter-input" for each in self._joined[0]):
            state.frequency_hz = self._nominal_hz
        self._joined = (turning, inverters)
        self._apart = [each for each in self._machines.generators if each not in turning]
        # What a lone genset or an inverter's input gives depends on the speed, and either may drop out.
        self._restless = any(each.connection == "inverter-input" or isinstance(each, Engine) for each in lone)
        island.shafts = [shaft for each in turning for shaft in each.shafts]
        island.droops = [droop for each in turning for droop in each.droops] + [i.droop for i in inverters]
        following = any(each.connection == "inverter-input" for each in turning)
        island.mass = sum([each.mass for each in turning], 0.0)
        island.mass += 0.0 if following else sum([each.mass for each in inverters], 0.0)
        self.rated_kw = sum([each.rated_kw for each in turning], 0.0)
        self.rated_kw += sum([each.rated_kw for each in inverters], 0.0)
        self.inverters_alone = not turning
        for inverter in self._machines.inverters:
            if inverter not in inverters:
                inverter.state.inverter_kw = inverter.droop.kw = 0.0

    def _renewable_target_kw(self, frequency_hz: float) -> float:
        start_hz, end_hz = _PV_BACK_OFF_HZ
        share = (self._nominal_hz + end_hz - frequency_hz) / (end_hz - start_hz)
        return self.ac_renewable_target_kw * min(max(share, 0.0), 1.0)

    def _form(self, steps: int, inverters: Sequence[Converter]) -> None:
        """No machine turns: the inverters carry the balance, and their droop sets the frequency."""
        state, nominal_hz, island = self._state, self._nominal_hz, self._island
        frequency_hz, renewable_kw = state.frequency_hz or nominal_hz, self.ac_renewable_kw
        target_kw, load_per_hz = self._renewable_target_kw(frequency_hz), self.nominal_load_kw / nominal_hz
        gain = setpoint_kw = load_sum = renewable_sum = load_kw = 0.0
        for inverter in inverters:
            gain += inverter.gain
            setpoint_kw += inverter.setpoint_kw
        aim_hz, record = nominal_hz + self._shift_hz + setpoint_kw / gain, self._history.append
        for _ in range(steps):
            renewable_kw += PV_LAG * (target_kw - renewable_kw)
            load_kw = load_per_hz * frequency_hz
            frequency_hz += FAST_LAG * (aim_hz - (load_kw - renewable_kw) / gain - frequency_hz)
            load_sum += load_kw
            renewable_sum += renewable_kw
            record(frequency_hz)
        state.frequency_hz, state.load_kw, self.ac_renewable_kw = frequency_hz, load_kw, renewable_kw
        for inverter in inverters:
            share = inverter.gain / gain
            own_kw = inverter.setpoint_kw - share * setpoint_kw
            inverter.state.inverter_kw = inverter.droop.kw = own_kw + share * (load_kw - renewable_kw)
            inverter.droop.sum_kw += own_kw * steps + share * (load_sum - renewable_sum)
        # Made to charge harder than the battery can take, they raise the frequency until PV backs off.
        overcharged = load_kw - renewable_kw < self.inverter_low_kw - 0.02 * gain
        self._shift_hz = min(max(self._shift_hz + (0.2 if overcharged else -0.1) * steps * STEP_S, 0.0), 3.0)
        island.renewable_sum_kw += renewable_sum
        island.load_sum_kw += load_sum

    def _spin(self, steps: int, turning: Sequence[Generator], inverters: Sequence[Converter]) -> int:
        """Returns the steps made: it stops early when a source on the AC input sags."""
        state, island, ac_input = self._state, self._island, self._machines.ac_input
        island.hz, island.grid_hz = state.frequency_hz or self._nominal_hz, self.grid_hz
        island.nominal_load_kw, island.renewable_kw = self.nominal_load_kw, self.ac_renewable_kw
        island.renewable_target_kw = self.ac_renewable_target_kw and self._renewable_target_kw(island.hz)
        made = island.spin(steps, ac_input.low_hz) if ac_input and ac_input.source else island.spin(steps)
        state.frequency_hz, state.load_kw = island.hz, island.load_kw
        self.ac_renewable_kw, self._shift_hz = island.renewable_kw, 0.0
        if self.grid_hz:
            state.grid_kw = -island.surplus_kw
        for generator in turning:
            generator.turned(
                island.hz, 0.0 if self.grid_hz else island.surplus_kw * generator.mass / island.mass
            )
        for inverter in inverters:
            inverter.state.inverter_kw = inverter.droop.kw
        return made

    def _aim_inverters(self, inverters: Sequence[Converter], beside_input_kw: float | None) -> None:
        """They share one battery by their ratings."""
        if len(inverters) == 1:
            inverters[0].aim(self.inverter_low_kw, self.inverter_high_kw, beside_input_kw)
            return
        rated_kw = sum([inverter.rated_kw for inverter in inverters])
        for inverter in inverters:
            share = inverter.rated_kw / rated_kw
            own_kw = None if beside_input_kw is None else share * beside_input_kw
            inverter.aim(share * self.inverter_low_kw, share * self.inverter_high_kw, own_kw)
