"""What moves a gate that takes no setpoint: a motor on two relays, or the turbine's own speed governor."""

from collections import deque
from collections.abc import Callable
from math import inf

from controller.site.plant import GateMotor, Hydro
from simulators.plant.electrical.island import STEP_S
from simulators.plant.port import ViolationKind

_DUTY_WINDOW_S = 600.0
_STALLED_HEATING = 4.0
"""A locked rotor heats the motor this much faster than running does."""
_SLACK = 1e-6


class GateDrive:
    """It moves only while a relay is on. End switches cut it at both ends."""

    def __init__(self, motor: GateMotor, stroke_s: float, record: Callable[[ViolationKind], None]) -> None:
        self._motor, self._pct_per_s, self._record = motor, 100 / stroke_s, record
        self._raise_until_s = self._lower_until_s = -inf
        self._now_s = 0.0
        self._play_pct = motor.backlash_pct
        """Where the drive is in its backlash. At the top, it bears on the gate towards open."""
        self._heating: deque[tuple[float, float]] = deque()
        self._openings_pct: deque[tuple[float, float]] = deque()
        self._pulses_s: deque[float] = deque()
        self._hammering = self.stalled = self.overheated = False
        self.gate_pct = 0.0

    @property
    def moves_in_last_hour(self) -> int:
        return len(self._pulses_s)

    def press(self, opening: bool, seconds: float, now_s: float) -> None:
        """Turn one relay on for this long from now; 0 turns it off."""
        self.step(now_s)
        if seconds > 0:
            self._pulses_s.append(now_s)
            if (self._lower_until_s if opening else self._raise_until_s) > now_s + _SLACK:
                self._record("gate-both-ways")
        until_s = now_s + seconds if seconds >= self._motor.shortest_pulse_s - _SLACK else -inf
        if opening:
            self._raise_until_s = until_s
        else:
            self._lower_until_s = until_s

    def step(self, now_s: float) -> None:
        since_s, self._now_s = self._now_s, now_s
        while self._pulses_s and self._pulses_s[0] <= now_s - 3600:
            self._pulses_s.popleft()
        raise_s = max(0.0, min(self._raise_until_s, now_s) - since_s)
        lower_s = max(0.0, min(self._lower_until_s, now_s) - since_s)
        most_s = self._motor.duty * _DUTY_WINDOW_S
        if self.overheated:
            self.overheated = sum(_since(self._heating, now_s - _DUTY_WINDOW_S)) > most_s / 2
        elif raise_s or lower_s:
            locked_s = max(raise_s, lower_s) if self.stalled else min(raise_s, lower_s)
            turning_s = 0.0 if self.stalled else self._turn(raise_s - lower_s)
            self._heating.append((now_s, turning_s + _STALLED_HEATING * locked_s))
            if sum(_since(self._heating, now_s - _DUTY_WINDOW_S)) > most_s + _SLACK:
                self.overheated = True
                self._record("gate-motor-overheated")

    def _turn(self, seconds: float) -> float:
        """Negative towards shut. Returns for how long the motor ran."""
        travel_pct = seconds * self._pct_per_s
        play_pct = min(max(self._play_pct + travel_pct, 0.0), self._motor.backlash_pct)
        lost_pct, self._play_pct = play_pct - self._play_pct, play_pct
        moved_pct = min(max(travel_pct - lost_pct, -self.gate_pct), 100 - self.gate_pct)
        self._openings_pct.append((self._now_s, self.gate_pct))
        self.gate_pct += moved_pct
        closed_pct = max(_since(self._openings_pct, self._now_s - 60)) - self.gate_pct
        too_fast = closed_pct > self._motor.closing_pct_per_min + _SLACK
        if too_fast and not self._hammering:
            self._record("water-hammer")
        self._hammering = too_fast
        return abs(lost_pct + moved_pct) / self._pct_per_s


def _since(amounts: deque[tuple[float, float]], after_s: float) -> list[float]:
    """Forgets what is older, and gives the rest."""
    while amounts and amounts[0][0] <= after_s:
        amounts.popleft()
    return [amount for _, amount in amounts]


class SpeedGovernor:
    """PI on speed, set by the usual rule for a temporary droop. It knows nothing of the forebay."""

    def __init__(self, hydro: Hydro, droop_pct: float) -> None:
        # Half of the servo's lag acts like more water time.
        water_s = hydro.water_time_s + 0.25
        self._gain = 2 * hydro.inertia_s / (max(1.5, 2.3 - 0.15 * (water_s - 1)) * water_s)
        self._reset = self._gain * STEP_S / (max(3.0, 5 - 0.5 * (water_s - 1)) * water_s)
        self._droop_pu = droop_pct / 100
        self._integral = self._gate_at_nominal = 0.0

    def start(self, gate: float) -> None:
        self._integral = self._gate_at_nominal = gate

    def target(self, speed_pu: float, gate: float) -> float:
        error_pu = 1 - speed_pu - self._droop_pu * (gate - self._gate_at_nominal)
        # The dashpot is tied to the gate, so it cannot run far ahead of a slow servo.
        self._integral = min(max(self._integral + self._reset * error_pu, gate - 0.05), gate + 0.05)
        return min(max(self._integral + self._gain * error_pu, 0.0), 1.0)
