"""The AC input of an inverter-charger: its transfer relay, input limit and charger."""

from collections.abc import Sequence
from math import inf

from controller.models.inverter import most_charging_kw
from controller.site.schema import Site
from simulators.plant.electrical.generator import Generator, voltage_pu
from simulators.plant.electrical.island import STEP_S
from simulators.plant.inverter import Converter
from simulators.plant.port import PlantState

ACCEPT_S = 10.0
"""For how long a source must stay inside the window before the transfer relay closes."""
LIMIT_FLOOR_PU = 0.15
"""The lowest input limit that it obeys, against its rating."""
_WINDOW_PU = (0.9, 1.1)
_DROP_S = 0.25
_CHARGER_RAMP_S = 5.0


class AcInput:
    """Of several sources on it, a transfer switch passes the first that is live."""

    def __init__(
        self, site: Site, sources: Sequence[Generator], inverters: Sequence[Converter], state: PlantState
    ) -> None:
        assert site.inverter is not None
        self._sources, self._inverters, self._state = sources, inverters, state
        self._inverter, self._village = site.inverter, site.site
        self.low_hz, self._high_hz = (share * site.site.frequency_hz for share in _WINDOW_PU)
        self.source: Generator | None = None
        """The one that is accepted."""
        self.refusing = False
        self._limits_kw: dict[str, float] = {}
        self._charge_limits_a = {inverter.name: inf for inverter in inverters}
        self._charge_limit_a = inf
        self._sound_s = self._outside_s = self._charger_pu = 0.0
        self.set_limit(None)

    def set_limit(self, limit_kw: float | None, inverter: str = "") -> None:
        """Of one inverter, or of all together. None brings back the limit that is stored in it."""
        rating = self._inverter
        stored_pu = (rating.input_limit_kw or rating.rated_kw) / rating.rated_kw
        for each, share in self._shares(inverter):
            own_kw = stored_pu * each.rated_kw if limit_kw is None else limit_kw * share
            self._limits_kw[each.name] = max(own_kw, LIMIT_FLOOR_PU * each.rated_kw)
        self._state.input_limit_kw = round(sum(self._limits_kw.values()), 9)

    def set_charge_limit(self, limit_a: float, inverter: str = "") -> None:
        self._charge_limits_a |= {each.name: limit_a * share for each, share in self._shares(inverter)}
        self._charge_limit_a = sum(self._charge_limits_a.values())

    def _shares(self, inverter: str) -> list[tuple[Converter, float]]:
        chosen = [each for each in self._inverters if inverter in ("", each.name)]
        return [(each, each.rated_kw / sum(other.rated_kw for other in chosen)) for each in chosen]

    def inverter_kw(self, load_kw: float, takes_kw: float) -> float:
        """What the inverter should add to the input; negative to charge a battery that takes `takes_kw`."""
        state, inverter = self._state, self._inverter
        allowed_kw = self._charge_limit_a * (state.battery_voltage_v or 48) / 1000
        charger_kw = min(inverter.charges_kw * self._charger_pu, takes_kw)
        charge_kw = most_charging_kw(allowed_kw, charger_kw, inverter.efficiency)
        limit_kw = state.input_limit_kw if inverter.input == "shares" else inf
        # It never feeds the source backwards, so PV on its output goes to the battery.
        return load_kw - min(max(load_kw + charge_kw, 0.0), limit_kw)

    def step(self, dt_s: float) -> None:
        """Wait for a sound source, and accept it."""
        if self.source:
            self._charger_pu = min(1.0, self._charger_pu + dt_s / _CHARGER_RAMP_S)
            return
        offered = self._offered()
        ready = not self.refusing and any(inverter.can_pass_through for inverter in self._inverters)
        sound = ready and offered and self.low_hz <= offered.hz <= self._high_hz
        self._sound_s = self._sound_s + dt_s if sound else 0.0
        if offered and self._sound_s >= ACCEPT_S:
            self.accept(offered)

    def accept(self, source: Generator, settled: bool = False) -> None:
        self.source, source.accepted = source, True
        self._charger_pu, self._outside_s = float(settled), 0.0
        for inverter in self._inverters:
            inverter.pass_through()

    def watch(self, steps: int) -> None:
        """Drop a source that has stopped, or has been outside the window for `steps` more steps."""
        if (source := self.source) is None:
            return
        inside = self.low_hz <= source.hz <= self._high_hz
        self._outside_s = 0.0 if inside else self._outside_s + steps * STEP_S
        running = any(inverter.online for inverter in self._inverters)
        if self.refusing or not (running and source.on_bus) or self._outside_s >= _DROP_S:
            self.source, source.accepted, self._sound_s = None, False, 0.0
            self._state.input_drops += source.live and running

    def show(self, input_kw: float) -> None:
        state, offered = self._state, self.source or self._offered()
        state.input_connected, state.input_kw = self.source is not None, input_kw
        state.input_frequency_hz = offered.hz if offered else 0.0
        speed_pu = state.input_frequency_hz / self._village.frequency_hz
        state.input_voltage_v = self._village.voltage_v * voltage_pu(speed_pu)

    def _offered(self) -> Generator | None:
        return next((source for source in self._sources if source.closed and source.live), None)
