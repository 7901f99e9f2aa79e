"""The meters, inverters and panels that sites buy, against registers worked out from their makers' tables."""

from controller.devices.profiles.loading import bundled_profiles
from tests.controller.devices.profiles.test_register_maps import assert_shows
from tests.device_bench import Registers, read, values
from tests.reported_devices import floats


def test_there_are_at_least_32_profiles():
    assert len(bundled_profiles()) >= 32


def test_pzem_016():
    # 70 A is 70,000 = 0x0001_1170; 15,295 W is 152,950 = 0x0002_5576.
    device = Registers(None, input={0: [2300, 0x1170, 1, 0x5576, 2, 0x86A0, 1, 499, 95, 0]})
    readings = read("pzem-016", device).readings
    assert_shows(
        readings, voltage_v=230, current_a=70, power_w=15_295, energy_total_kwh=100, frequency_hz=49.9
    )


def test_pzem_017():
    device = Registers(None, input={0: [5120, 15_000, 0x2C00, 1, 500, 0, 0, 0xFFFF]})
    assert values(read("pzem-017", device, ["turbine"]).signals) == {
        "turbine.power_w": 7680,
        "turbine.voltage_v": 51.2,
    }


def test_dtsu666_behind_current_transformers():
    scaled = {0x2006: 2301, 0x200C: 2500, 0x2012: 11_000, 0x2014: 5000, 0x2016: 4000, 0x2018: 2000}
    device = floats(scaled | {0x2044: 4998, 0x101E: 10}, 0, "holding")
    device.set("holding", {6: 20})
    state = read("chint-dtsu666", device)
    assert_shows(state.readings, voltage_v=230.1, current_a=50, frequency_hz=49.98, energy_total_kwh=200)
    assert_shows(state.signals, **{"meter.power_w": 22_000, "meter.power_l3_w": 4000})


EM = {0: [2301, 0], 12: [0x1170, 1], 18: [0xD8F0, 0xFFFF, 30_000, 0, 60_000, 0], 40: [0x3880, 1]}


def test_em340():
    readings = read("carlo-gavazzi-em340", Registers(input=EM | {0x33: [499, 1234, 0], 0x4E: 10})).readings
    assert_shows(readings, voltage_v=230.1, current_a=70, power_l1_w=-1000, power_w=8000, frequency_hz=49.9)
    assert_shows(readings, energy_total_kwh=124.4)


def test_an_em24s_power_factor_does_not_pass_for_its_frequency():
    assert_shows(
        read("carlo-gavazzi-em340", Registers(input=EM | {0x33: 520, 0x37: 499})).readings, frequency_hz=49.9
    )


def test_phases_that_do_not_add_up_are_withheld_and_a_missing_total_is_no_zero():
    for total, expected in ((9000, (9000, None)), (0, (None, 1000))):
        readings = read("eastron-sdm630", floats({0: 230, 12: 1000, 0x34: total, 0x46: 50}, 0)).readings
        assert (readings["power_w"].value, readings["power_l1_w"].value) == expected


def test_rover_temperatures_are_sign_and_magnitude():
    readings = read("renogy-rover", Registers(holding={0x101: 128, 0x103: 0x0585})).readings
    assert_shows(readings, case_temperature_c=5, battery_temperature_c=-5)


def test_growatt_spf():
    registers = {
        0: 12,
        3: [0, 9000, 0, 3000],
        9: [1, 0x1170],
        17: [5120, 64],
        22: [2300, 5001],
        77: [0, 58_000],
    }
    device = Registers(input=registers)
    state = read("growatt-spf", device)
    assert_shows(state.readings, pv_power_w=1200, load_power_w=7000, battery_power_w=-5800, soc_pct=64)
    assert_shows(state.readings, battery_voltage_v=51.2, voltage_v=230, frequency_hz=50.01)
    assert all(r.address // 45 == (r.address + r.length - 1) // 45 for r in device.reads)


def test_srne_counts_every_input_and_phase():
    registers = {
        0x100: [64, 512, 0xFF9C],
        0x109: [900, 1700],
        0x210: 5,
        0x216: 2300,
        0x21B: 500,
        0x232: [300, 200],
    }
    device = Registers(holding=registers)
    assert_shows(
        read("srne-hybrid", device).readings, battery_current_a=10, pv_power_w=1700, load_power_w=1000
    )
    assert max(request.length for request in device.reads) <= 32
    older = Registers(None, holding={0x100: [64, 512, 0], 0x109: 900, 0x210: 5, 0x216: 2300, 0x21B: 500})
    assert_shows(read("srne-hybrid", older).readings, pv_power_w=900, load_power_w=500)


def test_must():
    registers = {15208: 800, 25201: 2, 25205: [256, 2290], 25215: 650, 25225: 5002}
    assert values(read("must-pv18", Registers(holding=registers)).signals) == {
        "inverter.power_w": 650, "inverter.frequency_hz": 50.02, "inverter.voltage_v": 229,
        "inverter.online": 1, "pv.power_w": 800,
    }  # fmt: skip


def test_studer_powers_are_kilowatts_and_each_value_is_asked_for_alone():
    device = floats({0: 51.5, 42: 230, 56: 3, 98: 1, 170: 50, 272: 3.5, 274: 2.25})
    assert_shows(read("studer-xtender", device).readings, power_w=1250, state="boosting")
    assert {request.length for request in device.reads} == {2}
    monitor = read("studer-xtender", floats({0: 50, 2: -20, 4: 81, 6: -1000, 58: 22}))
    assert_shows(monitor.signals, **{"battery.soc_pct": 81, "battery.current_a": -20})


def test_smartgen():
    device = Registers(
        holding={7: 231, 13: 499, 21: 60, 23: [1500, 276], 26: 12, 42: [1, 2345]}, coil={2: 1, 41: 1}
    )
    state = read("smartgen-hgm", device)
    assert values(state.signals) == {
        "genset.power_w": 12_000, "genset.frequency_hz": 49.9, "genset.voltage_v": 231, "genset.running": 1,
        "genset.auto": 1, "genset.tripped": 1, "genset.connected": 0, "genset.fuel_pct": 60,
    }  # fmt: skip
    assert (state.readings["run_time_h"].value, state.controls) == (12_345, frozenset())
