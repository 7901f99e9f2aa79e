"""The simulated plant runs on the same data files as the planner."""

from datetime import UTC, datetime
from statistics import mean

from pytest import approx

from controller.site import load_site
from simulators.plant.plant import Plant


def test_the_plant_replays_a_gauge_a_meter_and_a_weather_file(tmp_path):
    flows = "".join(f"2024-{month:02};{400 if month == 3 else 900},0\n" for month in range(1, 13))
    (tmp_path / "river.csv").write_text(f"Date;Flow (L/s)\n{flows}", "utf-16")
    (tmp_path / "load.txt").write_text("2\n" * 59 * 24 + "5\n" * 306 * 24)
    light = "".join(f"{600 if 8 <= hour % 24 < 17 else 0}\n" for hour in range(8760))
    (tmp_path / "sun.csv").write_text(f"GHI (W/m2)\n{light}")
    (tmp_path / "site.toml").write_text(
        """
        version = 1
        site = { id = "a", latitude_deg = 9, longitude_deg = 38.75, utc_offset_h = 3 }
        sun = { file = "sun.csv" }
        river = { file = "river.csv", daily_noise = 0 }
        demand = { file = "load.txt" }
        hydro = { rated_kw = 14, net_head_m = 11, design_flow_m3s = 0.2 }
        ballast = { rated_kw = 20 }
        pv = { rated_kw = 2, tilt_deg = 0, derating = 1, coupling = "ac" }
        feeders.all = { priority = 1 }
        """
    )
    plant = Plant(load_site(tmp_path / "site.toml"), datetime(2025, 3, 15, 12, tzinfo=UTC).timestamp(), 0, 60)
    samples = []
    for second in range(1, 121):
        plant.advance(second)
        samples.append((plant.river_m3s, plant.state.load_kw, plant.state.pv_available_kw))
    river_m3s, load_kw, pv_kw = map(mean, zip(*samples, strict=True))
    assert river_m3s == approx(0.4)
    assert (load_kw, pv_kw) == approx((5, 1.2), rel=0.12)  # the plant adds flutter within the hour
