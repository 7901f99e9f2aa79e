"""Machines that turn together, and whatever answers their frequency.

    sum(2 H S) n dn/dt = turbines + droops + PV + wind - load n,   with n = f / f_nominal

The droops are integrated by the trapezoidal rule: it is stable for a stiff inverter or a light rotor, and
adds no damping of its own to flatter a dip. The loop runs 40 times for each simulated second.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import exp

STEP_S = 0.025
_SLOWEST_HZ = 5.0


def lag(time_constant_s: float) -> float:
    """The share of the way that a first-order lag goes in one step."""
    return 1 - exp(-STEP_S / time_constant_s)


FAST_LAG, PV_LAG = lag(0.05), lag(0.3)


class Droop:
    """Power into the bus = `set_kw` + `gain` × (`hz` - frequency), within limits and after a lag."""

    __slots__ = ("gain", "high_kw", "hz", "kw", "lag", "low_kw", "reset", "set_kw", "slope", "sum_kw")

    def __init__(self, hz: float, gain: float, lag: float) -> None:
        self.hz, self.gain, self.lag = hz, gain, lag
        self.kw = self.set_kw = self.low_kw = self.high_kw = self.slope = self.sum_kw = 0.0
        self.reset = 0.0
        """kW added to `set_kw` in one step for each Hz of error. Above 0 it holds `hz` by itself."""


class Shaft(ABC):
    """It gives `water_kw` × n × (`runaway_pu` - n)."""

    water_kw: float
    runaway_pu: float
    moving: bool
    sum_kw: float

    @abstractmethod
    def move(self, speed_pu: float) -> None:
        """Advance by one step. Called only while `moving`."""


class Island:
    def __init__(self, nominal_hz: float, record: Callable[[float], object] = float) -> None:
        """`record` is given the frequency after each step."""
        self._nominal_hz, self._record = nominal_hz, record
        self.shafts: list[Shaft] = []
        self.droops: list[Droop] = []
        self.mass = 0.0
        """kW that raise the frequency by 1 Hz in a second, at nominal speed."""
        self.hz = nominal_hz
        self.grid_hz = 0.0
        self.nominal_load_kw = self.renewable_kw = self.renewable_target_kw = 0.0
        self.load_kw = self.surplus_kw = self.load_sum_kw = self.renewable_sum_kw = 0.0

    def spin(self, steps: int, floor_hz: float = _SLOWEST_HZ) -> int:
        """Returns the steps made, which are fewer if the frequency falls under `floor_hz`."""
        shafts, droops, record, grid_hz = self.shafts, self.droops, self._record, self.grid_hz
        hz, per_hz, mass = self.hz, 1 / self._nominal_hz, self.mass / STEP_S
        load_per_hz = self.nominal_load_kw * per_hz
        renewable_kw, target_kw = self.renewable_kw, self.renewable_target_kw
        hz_sum = renewable_sum = rise_hz = surplus_kw = 0.0
        made = 0
        while made < steps:
            made += 1
            speed = hz * per_hz
            hz_sum += hz
            surplus_kw = -load_per_hz * hz
            if target_kw or renewable_kw:
                renewable_kw += PV_LAG * (target_kw - renewable_kw)
                renewable_sum += renewable_kw
                surplus_kw += renewable_kw
            for shaft in shafts:
                if shaft.moving:
                    shaft.move(speed)
                kw = shaft.water_kw * speed * (shaft.runaway_pu - speed)
                shaft.sum_kw += kw
                surplus_kw += kw
            inertia = mass * speed
            for droop in droops:
                kw = droop.kw - droop.slope * rise_hz
                if droop.reset:
                    aim = droop.set_kw + droop.reset * (droop.hz - hz)
                    low, high = droop.low_kw, droop.high_kw
                    droop.set_kw = low if aim < low else high if aim > high else aim
                aim = droop.set_kw + droop.gain * (droop.hz - hz)
                if aim <= droop.low_kw:
                    aim, droop.slope = droop.low_kw, 0.0
                elif aim >= droop.high_kw:
                    aim, droop.slope = droop.high_kw, 0.0
                else:
                    droop.slope = slope = 0.5 * droop.lag * droop.gain
                    inertia += 0.5 * slope
                change_kw = droop.lag * (aim - kw)
                droop.kw = kw + change_kw
                kw += 0.5 * change_kw
                droop.sum_kw += kw
                surplus_kw += kw
            rise_hz = grid_hz - hz if grid_hz else surplus_kw / inertia
            hz += rise_hz
            if hz < floor_hz:
                hz = max(hz, _SLOWEST_HZ)
                steps = 0
            record(hz)
        for droop in droops:
            droop.kw -= droop.slope * rise_hz
        self.hz, self.load_kw, self.surplus_kw = hz, load_per_hz * hz, surplus_kw
        self.renewable_kw = renewable_kw if renewable_kw > 1e-9 else 0.0
        self.load_sum_kw += load_per_hz * hz_sum
        self.renewable_sum_kw += renewable_sum
        return made
