"""Output well below what the river or the sun should give. Neither is measured, so the season judges."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from controller.almanac.calendar import DAYS_BEFORE_MONTH
from controller.control.status import Finding
from controller.models.expected import clear_sky_pv_kw, expected_hydro_kw, expected_pv_kw
from controller.models.hydro import linear_output_kw
from controller.models.river import monthly_flow_m3s
from controller.operator.alarms.survey import Survey
from controller.site.plant import Hydro
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY, Now

POOR_HOURS = 42
"""Hours of high sun, about six days, without one good hour. Runs of cloud are seldom that long."""
DARK_HOURS = 3
_DARK_SHARE = 0.02
_COMPARED_HOURS = 7
_DEVICE_RATIO = 0.7
_SLOT_S = 300
_ANY_TIME = -2
_SEASON_SLACK_S = 15 * SECONDS_PER_DAY
_LOW_RIVER_RATIO = 0.8
_WEAK_RATIO = 0.6


class Usual(NamedTuple):
    """What the site file leads one to expect, worked out once in five minutes."""

    slot: int = -1
    pv_kw: float = 0.0
    clear_pv_kw: float = 0.0
    hydro_kw: float | None = None
    """None without figures for the river."""


def usual_at(site: Site, before: Usual, now: Now) -> Usual:
    slot = int(now.local_s // _SLOT_S) if now.clock_set else _ANY_TIME
    if slot == before.slot:
        return before
    if now.clock_set:
        middle_s = (slot + 0.5) * _SLOT_S
        pv_kw, clear_pv_kw = expected_pv_kw(site, middle_s), clear_sky_pv_kw(site, middle_s)
        # Seasons come early or late, so the drier of the neighbouring months counts.
        dates_s = [middle_s + side * _SEASON_SLACK_S for side in (-1, 0, 1)]
    else:
        # With no date to go by, the yardsticks are the dullest month's late morning and the driest month.
        dates_s = [(days + 14) * SECONDS_PER_DAY + 10 * 3600 for days in DAYS_BEFORE_MONTH[:12]]
        pv_kw = clear_pv_kw = min(expected_pv_kw(site, at_s) for at_s in dates_s)
    gauged = site.hydro and monthly_flow_m3s(site.river)
    return Usual(
        slot, pv_kw, clear_pv_kw, min(expected_hydro_kw(site, s) for s in dates_s) if gauged else None
    )


def check_water(survey: Survey, hydro: Hydro, usual: Usual) -> None:
    seen, status = survey.seen, survey.status
    level_pct, short = seen.forebay_level_pct, Finding.LOW_RIVER in status.findings
    usual_kw, given_kw = usual.hydro_kw, None
    if seen.turbine_online:
        if short:
            given_kw = status.hydro_available_kw
        elif seen.gate_pct is None and survey.site.ballast:
            given_kw = seen.hydro_kw
        elif level_pct is not None:
            given_kw = hydro.rated_kw  # Water is to spare.
    elif short or (level_pct is not None and level_pct < hydro.min_forebay_level_pct / 2):
        given_kw = 0.0

    if usual_kw is None:
        if short:
            survey.note("low-river", status.findings[Finding.LOW_RIVER])
    elif usual_kw >= 2 * hydro.min_flow_ratio * hydro.rated_kw:
        ratio = None if given_kw is None else given_kw / usual_kw
        figures = f"water for {given_kw or 0:.0f} kW, where the season should bring {usual_kw:.0f} kW"
        if survey.below("hydro-low", ratio, survey.settings.hydro_ratio, 0.1):
            survey.note("hydro-low", f"Too little water reaches the turbine: {figures}")
        elif survey.below("low-river", ratio, _LOW_RIVER_RATIO, 0.1):
            survey.note("low-river", f"The river is low for the time of year: {figures}")
    _check_turbine(survey, hydro)


def _check_turbine(survey: Survey, hydro: Hydro) -> None:
    seen = survey.seen
    if not seen.turbine_online or seen.hydro_kw is None or seen.gate_pct is None or seen.gate_pct < 40:
        survey.cannot_judge("turbine-weak")
        return
    due_kw = linear_output_kw(hydro, seen.gate_pct / 100)
    if due_kw > 0 and survey.below("turbine-weak", seen.hydro_kw / due_kw, _WEAK_RATIO, 0.1):
        text = (
            f"The turbine gives {seen.hydro_kw:.0f} kW, where its gate's opening should give {due_kw:.0f} kW"
        )
        survey.note("turbine-weak", text)


@dataclass(frozen=True, slots=True)
class SunRecord:
    """What past hours have shown of the array. It outlives restarts."""

    rated_kw: float = 0.0
    poor_hours: float = 0.0
    dark_hours: float = 0.0
    usual_shares: dict[str, float] = field(default_factory=dict)
    compared_kwh: dict[str, float] = field(default_factory=dict)
    compared_hours: int = 0
    lagging: dict[str, float] = field(default_factory=dict)
    """Devices that have fallen behind the others, each with its output against its usual."""


@dataclass(slots=True)
class SunHour:
    """Sums over the present hour of high sun."""

    seconds: float = 0.0
    may_be_night: bool = False
    held_back_s: float = 0.0
    usual_kwh: float = 0.0
    clear_kwh: float = 0.0
    device_kwh: dict[str, float] = field(default_factory=dict)


def _held_back(survey: Survey) -> bool:
    seen, status, site = survey.seen, survey.status, survey.site
    # Not every charger says when it tapers, and PV inverters back off by themselves as frequency rises.
    nearly_full = site.battery is not None and (status.soc_pct or 100) > site.battery.max_soc_pct - 15
    by_frequency = (seen.frequency_hz or 0) > site.site.frequency_hz + 0.3
    return bool(seen.pv_limited) or "pv" in status.reasons or nearly_full or by_frequency


def measure_sun(survey: Survey, hour: SunHour, usual: Usual, calendar_dt_s: float) -> None:
    pv, seen = survey.site.pv, survey.seen
    if pv is None or seen.pv_kw is None or not seen.energised:
        return
    if not survey.cycle.now.clock_set:
        hour.may_be_night = True
    elif usual.clear_pv_kw < pv.rated_kw * pv.derating / 2:
        return
    dt_h = calendar_dt_s / 3600
    hour.seconds += calendar_dt_s
    hour.held_back_s += calendar_dt_s * _held_back(survey)
    hour.usual_kwh += usual.pv_kw * dt_h
    hour.clear_kwh += usual.clear_pv_kw * dt_h
    for name, device in survey.cycle.snapshot.devices.items():
        reading = device.signals.get("pv.power_w")
        if reading and isinstance(reading.value, float | int):
            hour.device_kwh[name] = hour.device_kwh.get(name, 0.0) + max(0.0, reading.value) / 1000 * dt_h


def judge_hour(record: SunRecord, hour: SunHour, good_ratio: float) -> SunRecord:
    given_kwh, held_back = sum(hour.device_kwh.values()), hour.held_back_s > hour.seconds / 4
    dark = given_kwh < _DARK_SHARE * hour.clear_kwh
    if given_kwh >= good_ratio * hour.usual_kwh or (held_back and hour.may_be_night):
        poor_hours = dark_hours = 0.0
    elif held_back:
        # Where PV is mostly held back it runs free only under cloud, and those hours must not add up.
        poor_hours, dark_hours = max(0.0, record.poor_hours - (record.poor_hours < POOR_HOURS)), 0.0
    elif hour.may_be_night:
        poor_hours, dark_hours = record.poor_hours + 1 / 4, dark * (record.dark_hours + DARK_HOURS / 24)
    else:
        poor_hours, dark_hours = record.poor_hours + 1, dark * (record.dark_hours + 1)
    record = replace(record, poor_hours=poor_hours, dark_hours=dark_hours)
    comparable = len(hour.device_kwh) > 1 and not (hour.held_back_s or dark)
    return _compare_devices(record, hour) if comparable else record


def _compare_devices(record: SunRecord, hour: SunHour) -> SunRecord:
    """They share a sky, so each keeps its share of a day's yield unless something is wrong with it."""
    kwh = {name: record.compared_kwh.get(name, 0.0) + more for name, more in hour.device_kwh.items()}
    total_kwh = sum(kwh.values())
    if record.compared_hours + 1 < _COMPARED_HOURS or total_kwh <= 0:
        return replace(record, compared_kwh=kwh, compared_hours=record.compared_hours + 1)
    shares = {name: part / total_kwh for name, part in kwh.items()}
    usual = record.usual_shares if record.usual_shares.keys() == shares.keys() else shares
    # One that gave nothing from the start has no usual share. It is held to a quarter of an equal one.
    against_usual = {name: share / max(usual[name], 0.25 / len(shares)) for name, share in shares.items()}
    ratios = {name: ratio / max(against_usual.values()) for name, ratio in against_usual.items()}
    lagging = {
        name: ratio
        for name, ratio in ratios.items()
        if ratio < _DEVICE_RATIO + 0.1 * (name in record.lagging)
    }
    if not lagging:
        usual = {name: 0.98 * usual[name] + 0.02 * share for name, share in shares.items()}
    return replace(record, usual_shares=usual, compared_kwh={}, compared_hours=0, lagging=lagging)


def check_sun(survey: Survey, record: SunRecord) -> None:
    if record.dark_hours >= DARK_HOURS:
        survey.note("pv-low", "The solar panels have given nothing for hours of daylight")
    elif record.poor_hours >= POOR_HOURS:
        survey.note("pv-low", "For days the solar panels have given much less than the sun should allow")
    for name, ratio in record.lagging.items():
        if name in survey.site.devices:
            text = f'The panels on "{name}" give {100 * ratio:.0f} % of their usual share'
            survey.note("pv-device-low", text, name, [f"device-fault:{name}"])
