"""Each bundled map against registers worked out by hand from its maker's tables."""

import pytest

from controller.devices.protocol import DeviceError, Refused, WriteRequest
from controller.snapshot import Quality
from simulators.link import converse
from tests.device_bench import Registers, connect, read, values


def assert_shows(readings, **expected):
    assert values(readings, expected) == pytest.approx(expected, abs=0.006)


def written(profile, device, control, value, roles=None):
    driver = connect(profile, device, roles)
    target = driver.targets(0)[control]
    converse(driver.write(target.point, {1: target.on, 0: target.off}[value] if target.on else value), device)
    return device.writes


def test_epever_temperatures_below_freezing():
    readings = read("epever-tracer", Registers(input={0x3110: [0xFDDA, 0xFF9C]})).readings
    assert_shows(readings, battery_temperature_c=-5.5, case_temperature_c=-1)


def test_epever_values_above_65535_come_low_word_first():
    # 3300 W is 330,000 = 0x0005_0910; 12,345.67 kWh is 0x0012_D687; -0.03 A is 0xFFFF_FFFD.
    registers = {0x3102: [0x0910, 0x0005], 0x3312: [0xD687, 0x0012], 0x331A: [5210, 0xFFFD, 0xFFFF]}
    readings = read("epever-tracer", Registers(input=registers)).readings
    assert_shows(readings, pv_power_w=3300, energy_total_kwh=12345.67, battery_current_a=-0.03)


def test_epever_status_bits_become_words_and_the_idle_fault_bit_is_ignored():
    assert read("epever-tracer", Registers(input={0x3201: 0x000B})).faults == ()
    state = read("epever-tracer", Registers(input={0x3200: [0x0012, 0x8414]}))
    assert state.readings["state"].value == "float"
    assert set(state.faults) == {
        "battery under-voltage", "battery too hot", "PV input shorted", "PV over-current",
        "PV voltage too high",
    }  # fmt: skip


def test_sdm630():
    # IEEE 754: 230.5 = 0x4366_8000, 7400 = 0x45E7_4000, 49.5 = 0x4246_0000,
    # 1000 = 0x447A_0000, 1002 = 0x447A_8000.
    device = Registers(
        input={
            0: [0x4366, 0x8000],
            0x34: [0x45E7, 0x4000],
            0x46: [0x4246, 0, 0x447A, 0, 0x4000, 0],
            0x156: [0x447A, 0x8000],
        }
    )
    state = read("eastron-sdm630", device)
    assert_shows(state.readings, voltage_v=230.5, imported_total_kwh=1000, energy_total_kwh=1002)
    totals = {"meter.power_w": 7400, "meter.frequency_hz": 49.5, "meter.voltage_v": 230.5}
    assert values(state.signals, totals) == totals
    assert all(r.address % 2 == r.length % 2 == 0 and r.length <= 80 for r in device.reads)


def test_sdm120_on_the_ballast():
    state = read("eastron-sdm120", Registers(input={0x0C: [0x45E7, 0x4000]}), roles=["ballast"])
    assert values(state.signals) == {"ballast.power_w": 7400}


def test_tristar_mppt_uses_the_units_own_scales():
    # 90.5 V and 60 A full scale: 0x4000 is half of each, and an eighth of their product in watts.
    registers = {0: [90, 0x8000, 60, 0], 0x1B: 0x4000, 0x26: [0x4000, 0xFF00], 0x3B: 0x4000}
    state = read(
        "morningstar-tristar-mppt", Registers(holding=registers | {0x2C: 0x0808, 0x2E: [8, 0x60], 0x32: 7})
    )
    assert_shows(state.readings, battery_voltage_v=45.25, battery_current_a=-0.469, pv_power_w=678.75)
    assert state.signals["pv.limited"].value == 1
    assert set(state.faults) == {
        "battery voltage too high",
        "voltage override not refreshed",
        "held back by heat",
    }


def test_tristar_mppt_prefers_the_present_battery_readings_to_the_filtered_ones():
    # 0x2400 is 9/32 of 180 V, and 0x1000 an eighth of 80 A.
    registers = {0: [180, 0, 80, 0], 0x18: 0x2400, 0x1C: 0x1000, 0x26: [0x2000, 0x0800]}
    readings = read("morningstar-tristar-mppt", Registers(holding=registers)).readings
    assert_shows(readings, battery_voltage_v=50.625, battery_current_a=10)


def test_tristar_mppt_voltage_override_is_scaled_and_sent_with_function_6():
    device = Registers(holding={0: [180, 0, 80, 0]})
    assert written("morningstar-tristar-mppt", device, "voltage_override_v", 45) == [
        WriteRequest(6, 0x59, (8192,))
    ]


def test_tristar_pwm_charging():
    # 0x4000 is half of 96.667 V and of 139.15 V; 0x2000 is a quarter of 66.667 A.
    state = read(
        "morningstar-tristar-pwm", Registers(holding={8: [0x4000, 0, 0x4000, 0x2000], 0x0F: 0x80, 0x1B: 5})
    )
    assert_shows(state.readings, battery_voltage_v=48.334, pv_voltage_v=69.575, pv_power_w=805.56)
    assert values(state.readings, ["state", "battery_temperature_c"]) == {
        "state": "bulk",
        "battery_temperature_c": None,
    }


def test_tristar_pwm_diverting_has_alarm_words_that_are_not_adjacent():
    state = read(
        "morningstar-tristar-pwm",
        Registers(holding={8: 0x4000, 0x0C: 0x0800, 0x17: 0x2000, 0x1A: 2, 0x1D: 1}),
    )
    assert_shows(state.readings, diversion_current_a=19.792, power_w=956.61)
    assert state.faults == ("the dump load is nearly fully on", "internal 12 V supply fault")
    assert "pv.power_w" not in state.signals


def test_midnite_classic_numbers_start_at_one():
    device = Registers(holding={4114: [528, 1105, 246, 73, 1299, 0x0403, 118], 4131: 0xFFEC})
    state = read("midnite-classic", device, roles=["wind"])
    assert_shows(state.readings, battery_voltage_v=52.8, pv_voltage_v=110.5, battery_current_a=24.6)
    assert_shows(state.readings, energy_today_kwh=7.3, pv_current_a=11.8, battery_temperature_c=-2)
    assert state.readings["state"].value == "bulk"
    assert values(state.signals) == {"wind.power_w": 1299, "battery.temperature_c": -2}


def test_deye_single_phase():
    registers = {
        0: 0x300, 3: [0x3231, 0x3033], 59: 4, 78: [0x86A0, 7, 1], 96: [0x0001, 0x0002],
        103: [0, 2, 0, 0x4001], 157: 2301, 175: 0xFE0C, 178: 900, 182: [950, 5120, 63], 186: [1000, 400],
        190: [0xFE0C, 0xFC2F], 193: 4998,
    }  # fmt: skip
    state = read("deye", Registers(holding=registers))
    assert_shows(state.readings, imported_total_kwh=10_000, energy_total_kwh=13107.3, battery_power_w=500)
    assert values(state.signals) == {
        "inverter.power_w": -500, "inverter.frequency_hz": 49.98, "inverter.voltage_v": 230.1,
        "inverter.load_w": 900, "inverter.online": 0, "inverter.tripped": 1, "battery.soc_pct": 63,
        "battery.voltage_v": 51.2, "battery.current_a": 9.77, "battery.temperature_c": -5, "pv.power_w": 1400,
    }  # fmt: skip
    assert state.readings["serial"].value == "2103"
    assert set(state.faults) == {"fault", "F18 AC over-current", "fault F49", "F63 arc fault"}


@pytest.mark.parametrize(
    ("device_type", "volts", "watts", "pv_w"),
    [(5, 51.24, -721, 300), (0x500, 51.24, -721, 300), (6, 512.4, -7210, 3000)],
)
def test_deye_type_register_chooses_the_scales(device_type, volts, watts, pv_w):
    device = Registers(holding={0: device_type, 587: 5124, 590: 721, 672: [100, 200], 636: 2500, 653: 2400})
    readings = read("deye", device).readings
    assert_shows(readings, battery_voltage_v=volts, battery_power_w=watts, pv_power_w=pv_w, power_w=2500)


def test_deye_battery_current_that_has_wrapped_round_is_not_shown():
    # 340 A of discharge is 34,000, which as a signed number says 315 A of charge.
    assert read("deye", Registers(holding={0: 5, 591: 34_000})).readings["battery_current_a"].value is None


def test_deye_of_an_unknown_type_shows_nothing():
    with pytest.raises(DeviceError, match=r"none of the kinds .* device_type reads 2"):
        read("deye", Registers(holding={0: 2}))


def test_deye_is_written_with_function_16_even_for_one_register():
    assert written("deye", Registers(holding={0: 5}), "inverter.run", 1) == [WriteRequest(16, 80, (1,))]


def test_sunny_island():
    registers = {
        30201: [0, 307], 30775: [0xFFFF, 0xFC18], 30803: [0, 5002], 30845: [0, 81],
        30849: [0x8000, 0, 0, 5130], 30861: [0, 4200], 30917: [0x00FF, 0xFFFD],
    }  # fmt: skip
    state = read("sma-sunny-island", Registers(None, holding=registers))
    assert values(state.signals) == {
        "inverter.power_w": -1000, "inverter.frequency_hz": 50.02, "inverter.load_w": 4200,
        "inverter.online": 1, "inverter.tripped": 0, "battery.soc_pct": 81, "battery.voltage_v": 51.3,
        "battery.temperature_c": None,
    }  # fmt: skip
    assert state.readings["generator_state"].quality is Quality.UNAVAILABLE
    started = written("sma-sunny-island", Registers(), "genset.run", 1, roles=["genset"])
    assert started == [WriteRequest(16, 40055, (0, 1467))]


GENCOMM = {
    768: 1, 772: 1, 774: 0, 1024: [0xFFFC, 0xFFFB, 0x7FFF, 72, 0, 276, 1500, 499, 0, 2304], 1536: [1, 0x1170],
    4098: 0xC000, 1408: 3, 1798: [0x0036, 0xEE80, 0, 1234],
}  # fmt: skip


def test_gencomm():
    state = read("dse-gencomm", Registers(holding=GENCOMM))
    assert_shows(
        state.readings, coolant_temperature_c=-5, voltage_v=230.4, run_time_h=1000, energy_total_kwh=123.4
    )
    assert state.readings["oil_pressure_kpa"].value is state.readings["oil_temperature_c"].value is None
    assert values(state.signals) == {
        "genset.power_w": 70_000, "genset.frequency_hz": 49.9, "genset.running": 1, "genset.auto": 1,
        "genset.tripped": 0, "genset.fuel_pct": 72, "genset.voltage_v": 230.4,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("status", "fault", "tripped"), [(0x1000, "shutdown alarm", 1), (0x0400, "warning alarm", 0)]
)
def test_gencomm_alarms(status, fault, tripped):
    state = read("dse-gencomm", Registers(holding=GENCOMM | {774: status}))
    assert (state.faults, state.signals["genset.tripped"].value) == ((fault,), tripped)


@pytest.mark.parametrize(("run", "key"), [(1, 35732), (0, 35733)])
def test_gencomm_key_goes_with_its_complement_in_one_request(run, key):
    writes = written("dse-gencomm", Registers(holding=GENCOMM), "genset.run", run)
    assert writes == [WriteRequest(16, 4104, (key, 65535 - key))]


def gx_service(first, last, registers):
    device = Registers(holding=registers)

    def answer(request):
        if not first <= request.address <= last:
            raise Refused(10 if request.address < 3000 else 2)
        return device(request)

    return answer


def test_gx_system():
    device = gx_service(
        800, 2799, {808: 300, 817: [500, 600, 700], 840: [524, 0xFF9C, 0xFDF4, 77, 2], 850: 1200}
    )
    state = read("victron-gx", device, roles=["battery", "pv", "meter"])
    assert values(state.signals) == {
        "battery.soc_pct": 77, "battery.voltage_v": 52.4, "battery.current_a": -10, "pv.power_w": 1500,
        "meter.power_w": 1800,
    }  # fmt: skip


def test_gx_zeros_for_what_it_lacks_are_not_believed():
    state = read("victron-gx", gx_service(800, 2799, {}), roles=["battery", "pv"])
    assert set(values(state.signals).values()) == {None}


def test_gx_idle_inverters_few_negative_watts_are_not_65_kilowatts():
    state = read("victron-gx", gx_service(800, 2799, {808: 0xFFFD, 840: 524, 850: 100}), roles=["pv"])
    assert state.signals["pv.power_w"].value == 97


def test_gx_service_is_found_where_the_others_read_zero():
    readings = read("victron-gx", Registers(holding={259: 5240, 266: 815})).readings
    assert_shows(readings, battery_voltage_v=52.4, soc_pct=81.5)


def test_gx_inverter():
    output = {15: 2300, 21: 5001, 23: 350, 26: [5240, 0xFE0C], 31: 9, 36: 2}
    device = gx_service(3, 100, {3: 2280, 9: 4990, 12: 100} | output)
    state = read("victron-gx", device)
    assert values(state.signals) == {
        "inverter.power_w": 2500, "inverter.frequency_hz": 50.01, "inverter.voltage_v": 230,
        "inverter.online": 1, "inverter.tripped": 0,
    }  # fmt: skip
    assert_shows(state.readings, load_power_w=3500, input_power_w=1000, input_voltage_v=228)
    assert_shows(state.readings, input_frequency_hz=49.9, active_input="input 1")
    assert (state.readings["battery_current_a"].value, state.faults) == (-50, ("overloaded",))


def test_gx_solar_charger_above_6553_watts():
    state = read("victron-gx", gx_service(771, 799, {771: [5500, 1500], 775: [3, 24000], 791: 2}))
    assert values(state.signals) == {"pv.power_w": 8250, "pv.limited": 0}


def test_gx_battery():
    device = gx_service(256, 330, {259: 5240, 261: [0xFF9C, 215], 265: [123, 805], 305: [568, 0, 0, 1500]})
    assert_shows(
        read("victron-gx", device).readings,
        battery_current_a=-10, battery_temperature_c=21.5, consumed_ah=-12.3, soc_pct=80.5,
        charge_limit_a=0, discharge_limit_a=150,
    )  # fmt: skip


def governor():
    return Registers(
        input={0: [0x4D42, 1, 1, 9, 3, 0x05, 4987, 1, 0x86A0, 4837, 9725, 0, 2400, 1500, 0, 2500]}
    )


def test_hydro_governor_as_documented():
    state = read("hydro-governor", governor())
    assert values(state.signals) == {
        "turbine.frequency_hz": 49.87, "turbine.power_w": 100_000, "turbine.gate_pct": 48.37,
        "turbine.forebay_level_pct": 97.25, "turbine.online": 0, "turbine.tripped": 1,
        "ballast.power_w": 2400, "ballast.duty_pct": 15, "ballast.setpoint_w": 2500,
    }  # fmt: skip
    assert state.faults == ("overspeed", "low water")


@pytest.mark.parametrize(
    ("control", "value", "address", "words"),
    [
        ("turbine.gate_pct", 48.37, 0, (4837,)),
        ("ballast.setpoint_w", 100_000, 1, (1, 0x86A0)),
        ("turbine.run", 0, 3, (0,)),
        ("turbine.reset", 1, 4, (1,)),
    ],
)
def test_hydro_governor_writes(control, value, address, words):
    assert written("hydro-governor", governor(), control, value) == [WriteRequest(16, address, words)]


def test_genset_governor_and_relay_board_as_documented():
    device = Registers(input={0: [0x4D42, 2, 1]})
    assert written("genset-governor", device, "genset.setpoint_w", 70_000) == [
        WriteRequest(16, 0, (1, 0x1170))
    ]
    board = Registers(input={0: [0x4D42, 3, 1]}, discrete={15: 1})
    assert values(read("relay-board", board).signals, ["relay.closed_1", "relay.closed_16"]) == {
        "relay.closed_1": 0,
        "relay.closed_16": 1,
    }
    assert written("relay-board", board, "relay.close_3", 1) == [WriteRequest(5, 2, (1,))]


def test_a_device_of_another_kind_is_never_driven():
    with pytest.raises(DeviceError, match=r"device_kind reads 1\. Check the unit id"):
        read("relay-board", governor())
