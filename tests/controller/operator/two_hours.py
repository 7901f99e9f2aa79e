"""Two hours at Goda Warke in round figures, so that their account can be worked by hand.

10:00 to 11:00  hydro 40 kW and PV 20 kW: 45 to the village, 10 to the ballast, 5 into the battery.
                The frequency is 48.5 Hz for the first six minutes.
11:00 to 11:54  The genset gives the village 30 kW. The mill, which wants 7.5 kW, is shed.
11:54 to 12:00  A blackout. Each of the other eight feeders wants 1 kW.
"""

from controller.control.status import FeederStatus
from controller.cycle import Event
from controller.operator.files import save_record
from controller.operator.identity import identity_of
from controller.runtime.offload import inline
from controller.telemetry.subsystem import Telemetry
from tests.controller.operator.harness import healthy_cycle, local_s, oddly_named

DAY = "2025-03-14"
START_S = local_s(f"{DAY} 10:00")
_IDLE = {"hydro_kw": 0.0, "pv_kw": 0.0, "ballast_kw": 0.0, "genset_kw": 0.0, "genset_running": False}
_IDLE |= {"load_kw": 0.0, "battery_voltage_v": 500.0, "battery_current_a": 0.0}


def _cycle(site, at_s):
    if at_s < 3600:
        seen = {
            "hydro_kw": 40.0,
            "pv_kw": 20.0,
            "ballast_kw": 10.0,
            "load_kw": 45.0,
            "battery_current_a": 10.0,
        }
        seen["frequency_hz"] = 48.5 if at_s < 360 else 50.0
        return healthy_cycle(site, at_s, START_S, status={"spilled_kw": 10.0}, **_IDLE | seen)
    feeders = {name: FeederStatus(True, "On", 1.0) for name in site.feeders}
    feeders["mill"] = FeederStatus(False, "Shed", 7.5, shed=True)
    seen = {"genset_kw": 30.0, "genset_running": True, "load_kw": 30.0}
    if at_s > 3600 + 54 * 60:
        seen = {"energised": False, "frequency_hz": 0.0, "voltage_v": 0.0}
    seen["feeders_closed"] = {name: feeder.on for name, feeder in feeders.items()}
    return healthy_cycle(site, at_s, START_S, status={"feeders": feeders}, **_IDLE | seen)


class _Clock:
    def now(self):
        return self.cycle.now

    def unix_s(self):
        return self.cycle.unix_s


async def record(state_dir):
    site, clock = oddly_named("goda-warke"), _Clock()
    telemetry = Telemetry(site, state_dir, clock, lambda event: None, offload=inline)
    for at_s in range(-5, 7200, 10):
        clock.cycle = _cycle(site, at_s)
        telemetry.recorder.on_cycle(clock.cycle)
        if at_s % 1800 == 5:
            await telemetry.recorder.flush()
    for text, severity in (
        ("<b>Dark</b>.", "critical"),
        ("Worse: <b>Dark</b>.", "critical"),
        ("Ended: Dark.", "info"),
    ):
        telemetry.recorder.on_event(Event(clock.unix_s(), "alarm", "blackout", text, severity))
    await telemetry.recorder.finish()
    save_record(state_dir / "site.json", identity_of(site))
    return identity_of(site)
