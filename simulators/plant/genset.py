"""The engine and its own panel: crank, warm-up, synchronise, unload, cool-down."""

from controller.models.fuel import genset_fuel_l_per_h
from controller.site.plant import Genset
from simulators.plant.port import GensetPhase, PlantState

CRANK_S = 5.0
WARM_UP_S = 8.0
LOADING_S = 5.0
COOL_DOWN_S = 30.0
_DELIVERY_HOUR = 10
_DELIVERY_BELOW_PCT = 40.0


class Engine:
    def __init__(self, genset: Genset, state: PlantState) -> None:
        self._genset, self._state = genset, state
        self._phase_s = 0.0
        self._doomed = False
        self.remote_start = self.hand_start = False
        self.setpoint_kw: float | None = None
        self.crank_failures = 0
        self.cranks = 0
        self.fuel_l = 0.0
        self.deliveries = True
        self.loading = 0.0
        """The panel brings load on and off gently: 0 to 1."""

    def _enter(self, phase: GensetPhase) -> None:
        self._state.genset_phase, self._phase_s = phase, 0.0

    def start_settled(self) -> None:
        """As if it had long been carrying the village."""
        self.remote_start, self.loading = True, 1.0
        self._enter("online")

    def step(self, dt_s: float, calendar_dt_s: float, hour: float) -> None:
        genset, state = self._genset, self._state
        wanted = self.remote_start if state.genset_auto else self.hand_start
        self._phase_s += dt_s
        self._sequence(wanted, dt_s)
        base_kw = genset.base_load_ratio * genset.rated_kw
        state.genset_setpoint_kw = base_kw if self.setpoint_kw is None else self.setpoint_kw

        if state.genset_phase in ("warming", "online", "cooling"):
            state.genset_run_s += calendar_dt_s
            burnt_l = genset_fuel_l_per_h(genset, state.genset_kw) * calendar_dt_s / 3600
            self.fuel_l += burnt_l
            state.fuel_pct = max(0.0, state.fuel_pct - 100 * burnt_l / genset.tank_l)
            if state.fuel_pct == 0:
                self._enter("tripped")
        if self.deliveries and state.fuel_pct < _DELIVERY_BELOW_PCT and int(hour % 24) == _DELIVERY_HOUR:
            state.fuel_pct = 100.0

    def _sequence(self, wanted: bool, dt_s: float) -> None:
        state = self._state
        phase = state.genset_phase
        if phase == "stopped" and wanted:
            self.cranks += 1
            self._doomed = self.crank_failures > 0 or state.fuel_pct == 0
            self.crank_failures = max(0, self.crank_failures - 1)
            self._enter("cranking")
        elif phase in ("cranking", "warming", "tripped") and not wanted:
            self._enter("stopped")
        elif phase == "cranking" and self._phase_s >= CRANK_S and not self._doomed:
            state.genset_starts += 1
            self._enter("warming")
        elif (phase == "warming" and self._phase_s >= WARM_UP_S) or (phase == "cooling" and wanted):
            self.loading = 0.0
            self._enter("online")
        elif phase == "online":
            self.loading = min(1.0, self.loading + (dt_s if wanted else -dt_s) / LOADING_S)
            if self.loading < 0:
                self._enter("cooling")
        elif phase == "cooling" and self._phase_s >= COOL_DOWN_S:
            self._enter("stopped")
