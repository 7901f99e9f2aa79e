"""A simulated day at each village, in its wettest and driest month: supply quality, and speed."""

import sys
from concurrent.futures import ProcessPoolExecutor
from time import process_time

from controller.models.expected import monthly_radiation_kwh_m2_day
from controller.models.river import monthly_flow_m3s
from controller.site import bundled_sites, load_site
from tests.simulators.days import make_rig, run_and_account

IN_BAND_SHARE = 0.99
TIMES_REAL_TIME = 500


def wettest_and_driest(name):
    """By the river where there is a turbine, and otherwise by the sun."""
    site = load_site(name)
    wetness = (
        monthly_flow_m3s(site.river) if site.hydro else [-kwh for kwh in monthly_radiation_kwh_m2_day(site)]
    )
    return wetness.index(max(wetness)) + 1, wetness.index(min(wetness)) + 1


def simulate(name, month, hour, hours):
    return run_and_account(make_rig(name, month, hour), hours)


def times_real_time(hours):
    rig = make_rig("menko-toli", 2, 16.5)
    started_s = process_time()
    rig.run_until(3600 * hours)
    return 3600 * hours / (process_time() - started_s)


def main(quick):
    speed = times_real_time(0.25 if quick else 2)
    print(f"Plant and controller at Menko Toli: {speed:.0f} times real time (target {TIMES_REAL_TIME})")
    met = speed >= TIMES_REAL_TIME
    span = (17.9, 0.25) if quick else (0, 24)
    cases = [(name, month) for name in bundled_sites() for month in wettest_and_driest(name)]
    print(f"10 s means within 49.8 to 50.2 Hz over {span[1]:g} h (target {IN_BAND_SHARE:.0%}):")
    with ProcessPoolExecutor() as pool:
        days = [pool.submit(simulate, name, month, *span) for name, month in cases]
        for (name, month), future in zip(cases, days, strict=True):
            day = future.result()
            share = day.share_within(49.8, 50.2)
            extremes = f"{min(day.means_hz):.2f} to {max(day.means_hz):.2f} Hz"
            print(
                f"  {name:<13} month {month:>2}  {share:8.2%}  {extremes}  clinic off {day.clinic_off_s:g} s",
                flush=True,
            )
            met &= share >= IN_BAND_SHARE
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
