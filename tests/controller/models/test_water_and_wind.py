import numpy as np
import pytest
from pytest import approx

from controller.models import hydro, river, wind
from controller.site.plant import Hydro

PART_FLOWS = (0.1, 0.2, 0.3, 0.5, 0.75, 1.0)


def test_part_flow_curves_match_retscreens_table():
    crossflow = [hydro.crossflow_efficiency(flow, 1) for flow in PART_FLOWS]
    assert crossflow == approx([0.34, 0.61, 0.68, 0.72, 0.75, 0.79], abs=0.006)
    pelton = [hydro.pelton_share_of_peak(flow, 1) for flow in PART_FLOWS]
    assert pelton == approx([0.50, 0.85, 0.96, 1.00, 1.00, 0.98], abs=0.006)


@pytest.mark.parametrize(("river_m3s", "flow_m3s"), [(0.05, 0), (0.19, 0), (0.5, 0.4), (9, 1.5)])
def test_the_turbine_takes_the_river_less_its_residual_within_limits(river_m3s, flow_m3s):
    assert hydro.turbine_flow_m3s(river_m3s, 0.1, 1, min_ratio=0.1, max_ratio=1.5) == approx(flow_m3s)


def test_output_follows_the_part_flow_curve_and_stops_at_the_generators_rating():
    plant = Hydro(rated_kw=55, net_head_m=10, design_flow_m3s=1, efficiency=0.6, part_flow="cross-flow")
    assert hydro.hydro_output_kw(plant, 0.5) == approx(29.43 * 0.715 / 0.79, rel=0.001)
    assert hydro.hydro_output_kw(plant, 2) == 55


def test_turbine_choice_and_penstock_by_hand():
    assert hydro.turbines_for_head(300) == ["Francis", "Pelton"]
    assert hydro.specific_speed(1000, 100, 16) == approx(312.5)
    assert hydro.turbines_for_specific_speed(312.5) == ["Kaplan", "Francis"]
    assert hydro.penstock_friction_diameter_m(1, 1, 100, 0.1) == approx(2.69)
    assert hydro.penstock_wall_mm(0.492) == approx(3.7)


def test_the_curve_number_method_by_hand():
    assert river.weighted_curve_number([(30, 90), (10, 50)]) == 80
    assert river.runoff_mm(12.7, 80) == 0
    # 5 inches of rain on ground that holds 2.5: 4.5² / 7 inches.
    assert river.runoff_mm(127, 80) / 25.4 == approx(2.893, abs=0.001)
    # 10,000 feet at 4 %: 1584.9 × 2.4035 / 3800.
    assert river.time_to_peak_h(3048, 80, 4) == approx(1.0024, abs=0.001)
    assert river.peak_flow_m3s(10, 50, 2) == approx(52)


def test_the_duration_curve_ranks_flows():
    curve = river.duration_curve([1, 4, 2])
    assert curve == [(0.25, 4), (0.5, 2), (0.75, 1)]
    assert [river.flow_exceeded_m3s(curve, share) for share in (0, 0.375, 0.5, 1)] == [4, 3, 2, 1]


@pytest.mark.parametrize("k", [1.5, 2, 3])
def test_the_capacity_factor_is_the_mean_output_over_weibull_speeds(k):
    curve = wind.PowerCurve(3, 12, 15)
    speeds = 8 * np.random.default_rng(1).weibull(k, 50_000)
    sampled = np.mean([wind.output_share(speed, curve, k) for speed in speeds.tolist()])
    assert wind.capacity_factor(speeds.mean(), curve, k) == approx(sampled, rel=0.015)


def test_air_thins_as_in_the_standard_atmosphere():
    assert [wind.air_density_kg_m3(height) for height in (0, 2000)] == approx([1.225, 1.0065], abs=0.001)
    assert wind.design_curve(5) == approx((2.25, 9, 18))
