"""What real equipment does that its data sheet leaves out: it obeys late, and reads old or noisy values."""

from collections import deque
from math import inf, sin, tau
from random import Random

from simulators.plant.port import PlantState
from simulators.plant.setup import Mismatch

TICK_S = 0.05
_GRID_WANDER_HZ = 0.03
_GRID_WANDER_S = 47.0


class LateSetpoint:
    """A setpoint that is accepted and read back at once, but obeyed after a delay and on a ramp."""

    def __init__(self, delay_s: float, ramp_kw_per_s: float | None, start_kw: float) -> None:
        ticks = round(delay_s / TICK_S)
        self._in_transit = deque([start_kw] * (ticks + 1), maxlen=ticks + 1)
        self._most_kw = inf if ramp_kw_per_s is None else ramp_kw_per_s * TICK_S
        self._obeyed_kw = start_kw

    def tick(self, written_kw: float) -> float:
        """The setpoint that is obeyed for the next `TICK_S`."""
        self._in_transit.append(written_kw)
        self._obeyed_kw += min(max(self._in_transit[0] - self._obeyed_kw, -self._most_kw), self._most_kw)
        return self._obeyed_kw


class Metering:
    """Noise on every frequency reading, and a meter that is late, slow to refresh and off calibration."""

    def __init__(self, mismatch: Mismatch, random: Random) -> None:
        self._mismatch, self._random = mismatch, random
        self._past: deque[tuple[float, float]] = deque(maxlen=round(mismatch.meter_lag_s / TICK_S) + 1)
        self._refresh_ticks = max(1, round(mismatch.meter_refresh_s / TICK_S))
        # A meter's clock knows nothing of the controller's.
        self._ticks = random.randrange(self._refresh_ticks)

    def tick(self, state: PlantState) -> None:
        """Call every `TICK_S`, after the bus has set `measured_frequency_hz`."""
        self._past.append((state.measured_frequency_hz, state.load_kw))
        self._ticks += 1
        if self._ticks % self._refresh_ticks == 0 or state.meter_shows is None:
            frequency_hz, load_kw = self._past[0]
            state.meter_shows = (self._read_hz(frequency_hz, self._mismatch.meter_offset_hz), load_kw)
        state.measured_frequency_hz = self._read_hz(state.measured_frequency_hz, 0.0)

    def _read_hz(self, true_hz: float, offset_hz: float) -> float:
        noise_hz = self._random.gauss(0.0, self._mismatch.frequency_noise_hz)
        return round(true_hz + offset_hz + noise_hz, 2) if true_hz else 0.0


def grid_frequency_hz(mean_hz: float, now_s: float) -> float:
    """A large grid wanders a little, whatever the village does."""
    return mean_hz + _GRID_WANDER_HZ * sin(tau * now_s / _GRID_WANDER_S)
