"""One island plant, described twice: as a site file, and for the `microgrids` package."""

from pathlib import Path

import microgrids

from controller.site.loading import parse_site

FILE = "ouessant_2016_load_pv_wind.csv"
PV_KW, BATTERY_KWH, GENSET_KW = 3000, 5000, 1800
LOSS = 0.05


def island(sun, demand, folder=Path()):
    """With the peer's simplifications: no reserve, no least load, no inverter limit and no cost to start."""
    table = {
        "version": 1,
        "site": {"id": "ouessant", "latitude_deg": 48.46, "longitude_deg": -5.09},
        "sun": sun,
        "demand": demand,
        "pv": {
            "rated_kw": PV_KW,
            "coupling": "ac",
            "derating": 1,
            "cost": {"capital": 1200, "upkeep_per_year": 20, "life_years": 25},
        },
        "battery": {
            "chemistry": "lithium",
            "capacity_kwh": BATTERY_KWH,
            "round_trip_efficiency": (1 - LOSS) / (1 + LOSS),
            "min_soc_pct": 0,
            "reserve_soc_pct": 0,
            "max_charge_kw": BATTERY_KWH,
            "cost": {"capital": 350, "upkeep_per_year": 10, "life_years": 15, "life_cycles": 3000},
        },
        "inverter": {"rated_kw": BATTERY_KWH, "efficiency": 1, "cost": {"capital": 0}},
        "genset": {
            "rated_kw": GENSET_KW,
            "min_load_ratio": 0,
            "idle_fuel_l_per_h_kw": 0,
            "fuel_l_per_kwh": 0.24,
            "start_cost": 0,
            "cost": {"capital": 400, "upkeep_per_h": 0.02, "life_h": 15_000},
        },
        "control": {"reserve": {"load": 0, "pv": 0}, "genset": {"start_soc_pct": 0.001}},
        "planning": {"years": 25, "discount_rate": 0.05, "battery": {"start_soc_pct": 0}},
    }
    return parse_site(table, "ouessant", folder)


def peer(load_kw, pv_kw_per_kw, pv_kw=PV_KW, battery_kwh=BATTERY_KWH, genset_kw=GENSET_KW):
    return microgrids.Microgrid(
        microgrids.Project(lifetime=25, discount_rate=0.05),
        load_kw,
        microgrids.DispatchableGenerator(genset_kw, 0.0, 0.24, 1.0, 400.0, 0.02, 15_000.0),
        microgrids.Battery(battery_kwh, 350.0, 10.0, 15.0, 3000.0, loss_factor=LOSS),
        {"pv": microgrids.Photovoltaic(pv_kw, pv_kw_per_kw, 1200.0, 20.0, 25.0, derating_factor=1.0)},
    )


def measured_island(folder):
    return island({"file": FILE, "column": "Ppv1k"}, {"file": FILE, "column": "Load", "unit": "kW"}, folder)


def made_up_island():
    """The same plant, for where the measured year is not at hand."""
    sun = {"radiation_kwh_m2_day": [1.0, 1.8, 3.0, 4.5, 5.4, 5.8, 5.6, 4.8, 3.7, 2.2, 1.2, 0.8]}
    demand = {"profile_kw": [650] * 7 + [780] * 11 + [900] * 6, "daily_noise": 0.15, "hourly_noise": 0.05}
    return island(sun, demand)
