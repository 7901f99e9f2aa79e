"""SunSpec devices built from the standard's own model files, which pysunspec2 carries."""

import json
import struct
from importlib.resources import files

import pytest

from controller.devices.drivers.sunspec import MODEL_LENGTHS
from controller.devices.profiles.loading import load_profile
from controller.devices.protocol import DeviceError, ReadRequest
from simulators.devices.sources import Instruments
from simulators.devices.sunspec_twin import SunSpecTwin
from simulators.link import converse
from tests.device_bench import PosedPlant, Registers, connect, poll, read, site_with, values

BLANKS = {"int16": 0x8000, "sunssf": 0x8000, "pad": 0x8000, "int32": 0x80000000, "float32": 0x7FC00000}
ZERO_IS_BLANK = ("string", "acc16", "acc32", "acc64")


def official_points(model_id, repeats=1):
    """(name, type, size) in register order. The points of a repeating group end in their group's number."""
    group = json.loads((files("sunspec2") / f"models/json/model_{model_id}.json").read_text())["group"]
    points = [(p["name"], p["type"], p["size"]) for p in group["points"]]
    for inner in group.get("groups", ()):
        for n in range(1, repeats + 1):
            points += [(f"{p['name']}.{n}", p["type"], p["size"]) for p in inner["points"]]
    return points


def words_of(kind, size, value):
    if value is None:
        value = 0 if kind in ZERO_IS_BLANK else BLANKS.get(kind, -1)
    elif kind == "float32":
        return list(struct.unpack(">2H", struct.pack(">f", value)))
    elif kind == "string":
        return list(struct.unpack(f">{size}H", value.encode().ljust(2 * size, b"\0")))
    return list(struct.unpack(f">{size}H", (value % 65536**size).to_bytes(2 * size)))


def model(model_id, repeats=1, **given):
    points = official_points(model_id, repeats)
    assert set(given) <= {name for name, _, _ in points}
    given |= {"ID": model_id, "L": sum(size for _, _, size in points) - 2}
    return [word for name, kind, size in points for word in words_of(kind, size, given.get(name))]


def device_of(*models, base=40000, end=(0xFFFF, 0)):
    return Registers(None, holding={base: [0x5375, 0x6E53, *(word for m in models for word in m), *end]})


def offset(model_id, wanted):
    points = official_points(model_id)
    return sum(size for _, _, size in points[: [name for name, _, _ in points].index(wanted)])


def inverter(model_id=103, **changes):
    points = {"W": 1080, "W_SF": 1, "Hz": 4998, "Hz_SF": -2, "PhVphA": 2392, "V_SF": -1, "St": 4}
    return model(model_id, **(points | changes))


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize("end", [(0xFFFF, 0), (0, 0), ()])
def test_it_is_found_at_every_base_past_unknown_models(base, end):
    device = device_of(model(1, Mn="Acme", SN="42"), [64123, 3, 1, 2, 3], inverter(), base=base, end=end)
    readings = read("sunspec", device).readings
    assert values(readings, ["maker", "serial", "power_w"]) == {
        "maker": "Acme",
        "serial": "42",
        "power_w": 10800,
    }


def test_a_device_that_ignores_wrong_addresses_is_still_found():
    device = device_of(inverter(), base=50000)

    def answer(request):
        if request.address < 50000:
            raise DeviceError("no answer")
        return device(request)

    assert read("sunspec", answer).readings["power_w"].value == 10800


def test_a_device_without_the_marker_is_told_so():
    with pytest.raises(DeviceError, match="no SunSpec marker"):
        read("sunspec", Registers())


def test_an_endless_chain_is_cut_off():
    device = Registers(blank=1, holding={40000: [0x5375, 0x6E53]})
    with pytest.raises(DeviceError):
        read("sunspec", device)
    assert len(device.reads) < 300


@pytest.mark.parametrize("model_id", [101, 102, 103])
def test_integer_inverters(model_id):
    points = {
        "A": 45,
        "A_SF": -1,
        "WH": 2170797,
        "WH_SF": 1,
        "DCV": 3805,
        "DCV_SF": -1,
        "DCW": 112,
        "DCW_SF": 2,
    }
    device = device_of(inverter(model_id, TmpCab=-3, Tmp_SF=0, St=7, Evt1=0x81, **points))
    state = read("sunspec", device)
    assert values(state.readings) == {
        "current_a": 4.5, "voltage_v": 239.2, "power_w": 10800, "frequency_hz": 49.98,
        "energy_total_kwh": 21707.97, "dc_voltage_v": 380.5, "dc_power_w": 11200, "temperature_c": -3,
        "state": "fault", "events": "ground fault, too hot",
    }  # fmt: skip
    assert state.faults == ("fault", "ground fault", "too hot")


@pytest.mark.parametrize("model_id", [111, 112, 113])
def test_float_inverters(model_id):
    points = {"A": 4.5, "PhVphA": 239.2, "W": 1080.5, "Hz": 49.98, "WH": 5000, "DCV": 380, "DCW": 1100}
    assert values(read("sunspec", device_of(model(model_id, St=5, Evt1=0, **points))).readings) == {
        "current_a": 4.5, "voltage_v": 239.2, "power_w": 1080.5, "frequency_hz": 49.98,
        "energy_total_kwh": 5, "dc_voltage_v": 380, "dc_power_w": 1100, "temperature_c": None,
        "state": "throttled", "events": "none",
    }  # fmt: skip


@pytest.mark.parametrize("model_id", [201, 202, 203, 204, 211, 212, 213, 214])
def test_meters(model_id):
    points = {"A": 32, "PhV": 231, "Hz": 50, "W": -7400, "TotWhExp": 2000, "TotWhImp": 9000, "Evt": 8}
    scales = dict.fromkeys(("A_SF", "V_SF", "Hz_SF", "W_SF", "TotWh_SF"), 0) if model_id < 210 else {}
    state = read("sunspec", device_of(model(model_id, **points, **scales)))
    assert values(state.signals) == {"meter.power_w": -7400, "meter.frequency_hz": 50, "meter.voltage_v": 231}
    shown = values(state.readings, ["power_w", "meter_current_a", "exported_total_kwh", "energy_total_kwh"])
    assert (list(shown.values()), state.faults) == ([-7400, 32, 2, 9], ("under-voltage",))


def test_a_meter_behind_an_inverter_does_not_take_its_place():
    readings = read("sunspec", device_of(model(203, W=55, W_SF=0), inverter())).readings
    assert values(readings, ["power_w", "meter_power_w"]) == {"power_w": 10800, "meter_power_w": 55}


@pytest.mark.parametrize("inputs", [1, 3, 6])
def test_mppt_inputs_are_added_up(inputs):
    points = {
        f"{key}.{n}": step * n for n in range(1, inputs + 1) for key, step in (("DCW", 10), ("DCV", 1000))
    }
    device = device_of(model(160, inputs, DCW_SF=1, DCV_SF=-1, DCA_SF=-2, **points, **{"DCA.1": 150}))
    shown = values(read("sunspec", device).readings)
    assert (shown["pv_voltage_v"], shown["input_1_current_a"]) == (100, 1.5)
    assert (shown[f"input_{inputs}_voltage_v"], shown["pv_power_w"]) == (
        100 * inputs,
        50 * inputs * (inputs + 1),
    )
    assert max(request.length for request in device.reads) <= 125


@pytest.mark.parametrize(
    ("model_id", "points", "expected"),
    [
        (120, {"WRtg": 368, "WRtg_SF": 1}, {"rated_power_w": 3680}),
        (702, {"WMaxRtg": 1400, "W_SF": 1}, {"rated_power_w": 14000}),
        (
            124,
            {"ChaState": 645, "ChaState_SF": -1, "InBatV": 5120, "InBatV_SF": -2, "ChaSt": 4},
            {"soc_pct": 64.5, "battery_voltage_v": 51.2, "charge_state": "charging"},
        ),
        (
            713,
            {"WHRtg": 691, "WHAvail": 300, "WH_SF": 2, "SoC": 645, "SoH": 990, "Pct_SF": -1, "Sta": 0},
            {
                "capacity_kwh": 69.1,
                "available_kwh": 30,
                "soc_pct": 64.5,
                "soh_pct": 99,
                "storage_status": "ok",
            },
        ),
        (
            802,
            {"SoC": 64, "SoC_SF": 0, "SoH": 990, "SoH_SF": -1, "State": 3, "Evt1": 2, "V": 5120, "V_SF": -2}
            | {"A": 315, "A_SF": -1, "AChaMax": 8, "ADisChaMax": 16, "AMax_SF": 1},
            {"soc_pct": 64, "soh_pct": 99, "battery_state": "connected", "battery_events": "battery too hot"}
            | {
                "battery_voltage_v": 51.2,
                "battery_current_a": -31.5,
                "charge_limit_a": 80,
                "discharge_limit_a": 160,
            },
        ),
        (
            701,
            {"InvSt": 3, "Alrm": 0, "W": -360, "W_SF": 1, "A": 156, "A_SF": -1, "LNV": 2301, "V_SF": -1}
            | {"Hz": 499_800, "Hz_SF": -4, "TotWhInj": 2**33, "TotWh_SF": 0, "TmpCab": 41, "Tmp_SF": 0},
            {"state": "running", "events": "none", "power_w": -3600, "current_a": 15.6, "voltage_v": 230.1}
            | {
                "frequency_hz": 49.98,
                "energy_total_kwh": 8589934.592,
                "absorbed_total_kwh": None,
                "temperature_c": 41,
            },
        ),
    ],
)
def test_other_models(model_id, points, expected):
    assert values(read("sunspec", device_of(model(model_id, **points))).readings) == expected


def test_a_shorter_model_is_not_read_past_its_end():
    short = [103, 20, *inverter()[2:22]]
    readings = read("sunspec", device_of(short, model(120, WRtg=4, WRtg_SF=3))).readings
    assert (readings["power_w"].value, readings["rated_power_w"].value) == (10800, 4000)
    assert "state" not in readings


def test_a_scale_factor_that_changes_between_polls_is_read_with_its_value():
    device = device_of(inverter(W=3000, W_SF=0))
    driver = connect("sunspec", device)
    power_at = 40002 + offset(103, "W")
    device.set("holding", {power_at: [3000, -2 & 0xFFFF]})
    assert poll(driver, device, 1).readings["power_w"].value == 30
    reads = [range(r.address, r.address + r.length) for r in device.reads]
    assert all(power_at + 1 in span for span in reads if power_at in span)
    device.set("holding", {power_at + 1: 0x8000})
    assert poll(driver, device, 2).signals["pv.power_w"].value is None


def controls(**changes):
    points = {"WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSetEnaRvrt": 1, "WSetRvrtTms": 0, "WSet_SF": 1}
    return model(704, **(points | changes))


def writes_by_name(device, model_id):
    names = {40002 + offset(model_id, name): name for name, _, _ in official_points(model_id)}
    return [(names[write.address], write.values) for write in device.writes]


def test_the_setpoint_is_armed_once_with_its_revert_timer_and_enabled_last():
    device = device_of(controls())
    driver = connect("sunspec", device, roles=["inverter"])
    converse(driver.write("setpoint_w", -3600), device)
    assert poll(driver, device, 1).signals["inverter.setpoint_w"].value == -3600
    converse(driver.write("setpoint_w", 500), device)
    assert writes_by_name(device, 704) == [
        ("WSetMod", (1,)), ("WSetEnaRvrt", (0,)), ("WSetRvrtTms", (0, 10)), ("WSet", (0xFFFF, 0xFE98)),
        ("WSetEna", (1,)), ("WSet", (0, 50)),
    ]  # fmt: skip


def test_a_setpoint_that_is_not_enabled_is_not_in_force():
    state = read("sunspec", device_of(controls(WSet=360, WSetMod=1)), roles=["inverter"])
    assert state.signals["inverter.setpoint_w"].value == 0


@pytest.mark.parametrize(
    ("model_id", "points", "expected"),
    [
        (
            123,
            {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLimPct_RvrtTms": 0, "WMaxLim_Ena": 0},
            [("WMaxLimPct_RvrtTms", (10,)), ("WMaxLimPct", (425,)), ("WMaxLim_Ena", (1,))],
        ),
        (
            704,
            {
                "WMaxLimPct": 0,
                "WMaxLimPct_SF": -1,
                "WMaxLimPctRvrtTms": 0,
                "WMaxLimPctEna": 0,
                "WMaxLimPctEnaRvrt": 0,
            },
            [("WMaxLimPctRvrtTms", (0, 10)), ("WMaxLimPct", (425,)), ("WMaxLimPctEna", (1,))],
        ),
    ],
)
def test_power_limits(model_id, points, expected):
    device = device_of(model(model_id, **points))
    converse(connect("sunspec", device, roles=["pv"]).write("limit_pct", 42.5), device)
    assert writes_by_name(device, model_id) == expected


@pytest.mark.parametrize(("model_id", "name"), [(703, "ES"), (123, "Conn")])
def test_start_and_stop(model_id, name):
    device = device_of(model(model_id, **{name: 1}))
    converse(connect("sunspec", device, roles=["inverter"]).write("run", 0), device)
    assert writes_by_name(device, model_id) == [(name, (0,))]


@pytest.mark.parametrize("missing", ["WSetRvrtTms", "WSet", "WSet_SF"])
def test_no_setpoint_is_offered_unless_it_can_be_set_and_will_lapse(missing):
    assert read("sunspec", device_of(controls()), roles=["inverter"]).controls == {"inverter.setpoint_w"}
    assert read("sunspec", device_of(controls(**{missing: None})), roles=["inverter"]).controls == set()


def test_an_enable_flag_that_will_not_stay_set_is_not_written_for_ever():
    device = device_of(controls())
    driver = connect("sunspec", device, roles=["inverter"])
    refusals = 0
    for second in range(15, 4 * 3600, 15):
        try:
            converse(driver.write("setpoint_w", 100), device)
        except DeviceError as error:
            refusals += "does not keep setpoint_enabled" in str(error)
        device.set("holding", {40002 + offset(704, "WSetEna"): 0})
        poll(driver, device, second)
    # Three at once, eight with pauses doubling from 15 s to 1,920 s, and then one an hour.
    assert (writes_by_name(device, 704).count(("WSetEna", (1,))), refusals) == (3 + 8 + 2, 959 - 13)


@pytest.mark.parametrize("model_id", MODEL_LENGTHS)
def test_the_twins_models_are_well_formed_by_the_standard(model_id):
    """Each point is marked "not implemented" in its own type's way, unless the profile gives it a value."""
    site, profile = site_with({"it": {"profile": "sunspec"}}), load_profile("sunspec")
    twin = SunSpecTwin(profile, Instruments(site, "it", PosedPlant(), ["inverter"]), [model_id])
    filled = {at for p in twin.layout.points.values() for at in (*p.registers, p.exponent_address)}
    address = 40002
    for name, kind, size in official_points(model_id, 2 if model_id == 160 else 1):
        if address not in filled and name not in ("ID", "L", "N", "ID.1", "ID.2", "ACType"):
            assert twin.read(ReadRequest("holding", address, size)) == words_of(kind, size, None), name
        address += size
    assert twin.read(ReadRequest("holding", address, 2)) == [0xFFFF, 0]
