"""Days of sums written straight into a store, in round figures.

The village takes 6 kW, and 12 kW from 18:00 to 22:00, so 7 kW on average. The river gives 5 kW. PV gives 8 kW
from 09:00 to 15:00, so 2 kW on average. The battery makes up the difference, and is 60 % charged.
"""

from contextlib import closing

from controller.telemetry.store.database import STORE_NAME, open_for_writing, transaction
from controller.telemetry.store.journal import add_to_totals
from tests.controller.operator.harness import UTC_OFFSET_S


def _quarter_hour(hour):
    load_kw, pv_kw = 12 if 18 <= hour < 22 else 6, 8 * (9 <= hour < 15)
    short_kw = load_kw - 5 - pv_kw
    return {
        **dict.fromkeys(("observed_s", "energised_s", "soc_known_s", "run_s:turbine"), 900),
        "load_kwh": load_kw / 4,
        "hydro_kwh": 5 / 4,
        "pv_kwh": pv_kw / 4,
        "sum:soc": 60 * 900,
        "battery_out_kwh" if short_kw > 0 else "battery_in_kwh": abs(short_kw) / 4,
        **dict.fromkeys(("frequency_windows", "frequency_within_narrow", "frequency_within_wide"), 90),
        "sum:frequency": 50 * 90,
        "lowest:frequency": 49.8,
        "highest:frequency": 50.1,
    }


def store_days(state_dir, first_local_s, days):
    state_dir.mkdir(exist_ok=True)
    with closing(open_for_writing(state_dir / STORE_NAME)) as db, transaction(db):
        for step in range(96 * days):
            start_s = int(first_local_s) - UTC_OFFSET_S + 900 * step
            add_to_totals(db, start_s, _quarter_hour(step // 4 % 24), None)
