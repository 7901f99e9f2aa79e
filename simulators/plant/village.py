"""What the feeders draw: the day's demand with noise, motors with their inrush, and cold-load pick-up."""

from collections.abc import Mapping
from math import exp, inf
from random import Random
from typing import Any

import numpy as np

from controller.models.demand import feeder_shares
from controller.site.base import within_hours
from controller.site.schema import Site
from simulators.plant.weather import Flutter, HourlySeries, Ramp

INRUSH_RATIO = 1.5
INRUSH_S = 2.0
_COLD_LOAD_EXTRA = 0.5
_COLD_AFTER_S = 600.0
_COLD_DECAY_S = 60.0
_RAMP_H = 1 / 3


class _Feeder:
    __slots__ = ("base_kw", "cold", "extra", "fed_s", "motor_kw", "motor_s", "scheduled", "share", "unfed_s")

    def __init__(self, share: float, motor_kw: float) -> None:
        self.share, self.motor_kw = share, motor_kw
        self.base_kw = self.cold = 0.0
        self.fed_s: float | None = -inf
        self.unfed_s = -inf
        self.motor_s: float | None = None
        """When its motor was switched on."""
        self.scheduled = False
        self.extra: Ramp | None = None


class Village:
    def __init__(
        self, site: Site, feeder_kw: Mapping[str, Any], load_kw: Any, random: Random, step_s: float
    ) -> None:
        self._working_hours = [(name, each.motor.hours) for name, each in site.feeders.items() if each.motor]
        shares = feeder_shares(site)
        self._feeders = {
            name: _Feeder(
                shares.get(name, 0.0),
                (machine.power_kw if (machine := feeder.motor or feeder.deferrable) else 0.0),
            )
            for name, feeder in site.feeders.items()
        }
        for name, feeder in site.feeders.items():
            if feeder.deferrable:
                self._feeders[name].motor_s = -inf
        # The year holds each motor as an hourly mean; here it starts and stops as a machine does.
        motors = [(feeder.motor, feeder_kw[name]) for name, feeder in site.feeders.items() if feeder.motor]
        base_kw = np.array(load_kw, dtype=float)
        for motor, series in motors:
            working = np.resize([within_hours(motor.hours, hour + 0.5) for hour in range(24)], len(base_kw))
            base_kw = np.maximum(0.0, base_kw - working * np.minimum(motor.power_kw, series))
        self._base = HourlySeries(base_kw, _RAMP_H)
        self._unfed_share = 0.0 if any(shares.values()) else 1.0
        self._unfed_kw = 0.0
        self._flutter = Flutter(random, spread=0.03, time_constant_s=30, step_s=step_s)
        self._late_h = random.uniform(0.1, 0.25)
        self.fixed: Ramp | None = None
        self.base_kw = 0.0

    def update(self, hour: float, now_s: float) -> None:
        base_kw = self.fixed.at(now_s) if self.fixed else self._base.at(hour) * self._flutter.next()
        self.base_kw, self._unfed_kw = base_kw, self._unfed_share * base_kw
        for feeder in self._feeders.values():
            feeder.base_kw = feeder.share * base_kw
            if feeder.extra:
                feeder.base_kw += feeder.extra.at(now_s)
        for name, hours in () if self.fixed else self._working_hours:
            # The miller comes a little late and leaves a little early.
            scheduled = within_hours(hours, (hour - self._late_h) % 24) and within_hours(
                hours, (hour + self._late_h) % 24
            )
            if scheduled != self._feeders[name].scheduled:
                self._feeders[name].scheduled = scheduled
                self.switch_motor(name, scheduled, now_s if now_s > 0 else -inf)

    def overload(self, name: str, extra_kw: float, now_s: float, over_s: float = 0) -> None:
        """Put this much on a feeder, on top of its usual load. 0 takes it off again."""
        feeder = self._feeders[name]
        present_kw = feeder.extra.at(now_s) if feeder.extra else 0.0
        feeder.extra = Ramp(present_kw, extra_kw, now_s, over_s)
        feeder.base_kw += feeder.extra.at(now_s) - present_kw

    def switch_motor(self, name: str, on: bool, now_s: float) -> None:
        feeder = self._feeders[name]
        if on != (feeder.motor_s is not None):
            feeder.motor_s = now_s if on else None

    def draw(
        self, closed: Mapping[str, bool], energised: bool, now_s: float, into: dict[str, float]
    ) -> float:
        """The load at nominal frequency."""
        total_kw = self._unfed_kw if energised else 0.0
        for name, feeder in self._feeders.items():
            if not (energised and closed[name]):
                if feeder.fed_s is not None:
                    feeder.fed_s, feeder.unfed_s = None, now_s if now_s > 0 else -inf
                into[name] = 0.0
                continue
            if feeder.fed_s is None:
                feeder.fed_s = now_s
                feeder.cold = _COLD_LOAD_EXTRA * min(1.0, (now_s - feeder.unfed_s) / _COLD_AFTER_S)
            power_kw = feeder.base_kw
            if feeder.cold:
                extra = feeder.cold * exp((feeder.fed_s - now_s) / _COLD_DECAY_S)
                power_kw *= 1 + extra
                feeder.cold = feeder.cold if extra > 1e-3 else 0.0
            if feeder.motor_s is not None:
                starting = now_s - max(feeder.motor_s, feeder.fed_s) < INRUSH_S - 1e-6
                power_kw += feeder.motor_kw * (INRUSH_RATIO if starting else 1.0)
            into[name] = power_kw
            total_kw += power_kw
        return total_kw

    def demand_kw(self, name: str) -> float:
        """What a feeder would draw if it were fed."""
        feeder = self._feeders[name]
        return feeder.base_kw + (feeder.motor_kw if feeder.motor_s is not None else 0.0)
