"""An electronic load controller and its ballast, on the generator's side of the breaker."""

from controller.site.plant import Ballast
from simulators.plant.electrical.generator import Surroundings
from simulators.plant.electrical.island import FAST_LAG, STEP_S, Droop
from simulators.plant.port import PlantState

_ISOCHRONOUS_BAND_HZ = 1.0
_ISOCHRONOUS_RESET_S = 0.3
"""The proportional band and the integral time of one that holds frequency by itself."""
_LEAST_HEALTH = 1e-9
"""With every element burnt out, it still shows how far it has turned them on."""


class LoadController:
    def __init__(self, ballast: Ballast, state: PlantState, around: Surroundings) -> None:
        mismatch = around.mismatch
        self.rated_kw, self._state = ballast.rated_kw, state
        self._health = 1.0
        self.droop = droop = Droop(around.nominal_hz, 0.0, FAST_LAG)
        droop.low_kw = -ballast.rated_kw
        if ballast.isochronous or mismatch.load_controller_hz:
            droop.hz = mismatch.load_controller_hz or around.nominal_hz
            droop.gain = ballast.rated_kw / _ISOCHRONOUS_BAND_HZ
            droop.reset = droop.gain * STEP_S / _ISOCHRONOUS_RESET_S
        else:
            droop.gain = ballast.rated_kw / ballast.droop_hz / mismatch.ballast_droop

    @property
    def health(self) -> float:
        """The share of its elements that still draw."""
        return self._health

    @health.setter
    def health(self, share: float) -> None:
        factor, droop = max(share, _LEAST_HEALTH) / self._health, self.droop
        self._health *= factor
        for name in ("kw", "set_kw", "low_kw", "gain", "reset"):
            setattr(droop, name, getattr(droop, name) * factor)

    def aim(self) -> None:
        """An isochronous one ignores its setpoint."""
        if not self.droop.reset:
            self.droop.set_kw = -self._state.ballast_setpoint_kw * self._health

    def hold(self, ballast_kw: float) -> None:
        """Burn this much now, or all that it can."""
        self.droop.kw = self.droop.set_kw = max(-ballast_kw, self.droop.low_kw)
        self.show()

    def show(self) -> None:
        droop, state = self.droop, self._state
        kw, low_kw = droop.kw, droop.low_kw
        droop.kw = kw = 0.0 if kw > 0 else low_kw if kw < low_kw else kw
        state.ballast_kw = 0.0 - kw if self._health > 2 * _LEAST_HEALTH else 0.0
        state.ballast_duty_pct = 0.0 + 100 * kw / low_kw
