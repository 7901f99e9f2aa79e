"""Troubles of the supply, the machines and the battery."""

from controller.control.status import Finding, Mode
from controller.operator.alarms.device_checks import blind_spots
from controller.operator.alarms.people_checks import check_locks, check_trips
from controller.operator.alarms.survey import Survey
from controller.operator.words import feeder_label
from controller.site.operator import AlarmKind
from controller.site.plant import Battery

FINDING_KINDS: dict[Finding, AlarmKind] = {finding: finding.value for finding in Finding}
"""Each finding raises the alarm of its own name."""
_SIGNALS_BEHIND = {
    Finding.FREQUENCY_LOST: ".frequency_hz",
    Finding.FREQUENCY_SOURCE_SUSPECT: ".frequency_hz",
    Finding.BATTERY_DATA_LOST: "battery.",
}


def check_findings(survey: Survey) -> None:
    for finding, text in survey.status.findings.items():
        # The river is judged against its season, with the output.
        if finding is not Finding.LOW_RIVER:
            part = _SIGNALS_BEHIND.get(finding)
            survey.note(FINDING_KINDS[finding], text, causes=blind_spots(survey, part) if part else ())


def check_supply(survey: Survey) -> None:
    site, seen, status = survey.site, survey.seen, survey.status
    if status.mode is Mode.STOPPED:
        survey.note("stopped", "An operator has stopped the plant")
        return
    if survey.flagged("blackout", None if seen.energised is None else not seen.energised):
        if not survey.restarting:
            survey.note("blackout", "The village has no power")
        return
    for name, feeder in status.feeders.items():
        if feeder.shed and site.feeders[name].critical:
            survey.note("critical-feeder-off", f"{feeder_label(site, name)} has no power", name)

    nominal_hz, hz = site.site.frequency_hz, seen.frequency_hz
    band_hz = nominal_hz * survey.settings.frequency_band_pct / 100
    if survey.below("frequency-low", hz, nominal_hz - band_hz, band_hz / 4):
        survey.note("frequency-low", f"The frequency is low: {hz:.1f} Hz")
    if survey.above("frequency-high", hz, nominal_hz + band_hz, band_hz / 4):
        survey.note("frequency-high", f"The frequency is high: {hz:.1f} Hz")
    nominal_v, volts = site.site.voltage_v, seen.voltage_v
    band_v = nominal_v * survey.settings.voltage_band_pct / 100
    if survey.below("voltage-low", volts, nominal_v - band_v, band_v / 5):
        survey.note("voltage-low", f"The voltage is low: {volts:.0f} V")
    if survey.above("voltage-high", volts, nominal_v + band_v, band_v / 5):
        survey.note("voltage-high", f"The voltage is high: {volts:.0f} V")


def check_machines(survey: Survey) -> None:
    site, seen = survey.site, survey.seen
    check_trips(survey)
    check_locks(survey)
    if site.genset:
        order_pct = survey.settings.fuel_pct
        order_pct = site.control.genset.low_fuel_pct + 10 if order_pct is None else order_pct
        if survey.below("fuel-low", seen.fuel_pct, order_pct, 5):
            survey.note("fuel-low", f"The genset's tank is down to {seen.fuel_pct:.0f} %")
    if site.battery:
        _check_battery(survey, site.battery)


def _check_battery(survey: Survey, battery: Battery) -> None:
    soc_pct, volts, celsius = (
        survey.status.soc_pct,
        survey.seen.battery_voltage_v,
        survey.seen.battery_temperature_c,
    )
    # Reaching the reserve is an ordinary night. Using half of it is not.
    if survey.below("battery-low", soc_pct, (battery.min_soc_pct + battery.reserve_soc_pct) / 2, 5):
        survey.note("battery-low", f"The battery is low: {soc_pct:.0f} %")
    if survey.below("battery-empty", soc_pct, battery.min_soc_pct + 1.01, 3):
        survey.note("battery-empty", "The battery is empty")
    step_v = battery.nominal_voltage_v / 48
    if survey.below("battery-voltage-low", volts, battery.low_voltage_v - step_v / 2, 2 * step_v):
        survey.note("battery-voltage-low", f"The battery's voltage is low: {volts:.1f} V")
    if survey.above("battery-voltage-high", volts, battery.high_voltage_v + step_v, step_v / 2):
        survey.note("battery-voltage-high", f"The battery's voltage is too high: {volts:.1f} V")
    if survey.above("battery-hot", celsius, battery.max_temperature_c - 2, 3):
        survey.note("battery-hot", f"The battery is hot: {celsius:.0f} °C")
    if battery.chemistry == "lithium" and survey.below("battery-cold", celsius, 0, 3):
        survey.note("battery-cold", f"The battery is too cold to charge: {celsius:.0f} °C")
