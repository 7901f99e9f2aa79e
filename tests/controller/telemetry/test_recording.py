import pytest
from pydantic import ValidationError
from pytest import approx

from controller.control.plan import Plan, PlanStep
from controller.control.status import FeederStatus
from controller.cycle import Event
from controller.errors import InputError
from controller.site.telemetry import Telemetry
from controller.snapshot import DeviceState
from controller.telemetry.status import ActiveAlarm
from controller.telemetry.store.reader import StoreReader
from controller.telemetry.totals import FeederTotals
from tests.controller.telemetry.village import AWKWARD, FEEDERS, METER, MIDNIGHT_S, SEEN, STATUS, Village

DAY = (MIDNIGHT_S, MIDNIGHT_S + 86_400)


@pytest.fixture
async def village(tmp_path):
    village = Village(tmp_path, site={"genset": {"rated_kw": 20}}, uptime_s=100)
    yield village
    await village.telemetry.recorder.finish()


@pytest.mark.parametrize("period_s", [0.25, 0.5, 0.7])
async def test_the_site_is_sampled_once_a_second_at_any_control_rate(village, period_s):
    await village.record(70, period_s)
    samples = village.reader.samples("site")
    assert [sample.unix_s for sample in samples] == [MIDNIGHT_S + s for s in range(1, 70)]
    assert samples[0].tags == {"site": "menko-toli"}
    assert samples[0].fields.items() >= {"frequency_hz": 50, "load_kw": 12, "battery_kw": 0.6}.items()
    assert "wind_kw" not in samples[0].fields


async def test_energy_and_fuel_add_up_as_by_hand(village):
    await village.record(1)
    village.seen = SEEN._replace(genset_running=False, pv_kw=None)
    await village.record(600)
    village.seen = SEEN._replace(genset_running=True, genset_kw=10.0, battery_current_a=24.0)
    village.status = STATUS._replace(spilled_kw=1.5)
    await village.record(1200)
    ledger = village.reader.ledger(*DAY)
    assert (ledger.observed_s, ledger.genset_run_s, ledger.genset_starts) == (1800, 1200, 1)
    assert (ledger.load_kwh, ledger.hydro_kwh, ledger.pv_kwh) == approx((6, 4.5, 1.2), rel=1e-5)
    assert (ledger.battery_out_kwh, ledger.battery_in_kwh, ledger.spilled_kwh) == approx(
        (0.1, 0.4, 0.5), 1e-5
    )
    assert ledger.fuel_l == approx((0.08 * 20 + 0.25 * 10) / 3, rel=1e-5)
    assert ledger.unknown_s == {"pv": 600, "genset": 600}
    quarters = village.reader.ledgers(MIDNIGHT_S, MIDNIGHT_S + 3600, 900)
    assert [quarter.observed_s for quarter in quarters] == [899, 900, 1, 0]


async def test_a_figure_that_is_no_number_spoils_no_counter(village):
    village.status = STATUS._replace(feeders={"mill": FeederStatus(False, "Shed", float("nan"), shed=True)})
    await village.record(340, flush_s=4)
    assert village.telemetry.status().store_problem == ""
    assert village.reader.counters()["unserved_kwh"] == 0


async def test_outages_are_counted_by_feeder_and_a_resting_pump_has_none(village):
    resting = FEEDERS | {"water-pump": FeederStatus(False, "Resting", 1.5)}
    normal = STATUS._replace(feeders=resting)
    shed = STATUS._replace(feeders=resting | {"mill": FeederStatus(False, "Shed", 10.0, shed=True)})
    dead = SEEN._replace(energised=False, frequency_hz=0.0, load_kw=0.0)
    for seen, status, seconds in [
        (SEEN, normal, 20),
        (SEEN, shed, 360),
        (SEEN, normal, 20),
        (dead, normal, 180),
    ]:
        village.seen, village.status = seen, status
        await village.record(seconds)
    ledger = village.reader.ledger(*DAY)
    assert ledger.feeders == {
        "mill": FeederTotals(2, 540, approx(1.5, 1e-5)),
        "clinic": FeederTotals(1, 180, approx(0.1, 1e-5)),
    }
    assert (ledger.blackouts, ledger.unserved_kwh) == (1, approx(1.6, 1e-5))
    assert ledger.frequency.lowest == 50


async def test_frequency_is_judged_by_its_ten_second_means(village):
    for frequency_hz, seconds in [(50, 10), (45, 1), (50, 9), (48, 10), (42, 10), (None, 10), (50, 1)]:
        village.seen = SEEN._replace(frequency_hz=frequency_hz)
        await village.record(seconds)
    assert village.reader.ledger(*DAY).frequency == (4, 2, 3, (50 + 49.5 + 48 + 42) / 4, 42, 50)


async def test_charts_have_means_extremes_and_gaps(village):
    await village.record(30)
    village.seen = SEEN._replace(frequency_hz=49.0, load_kw=6.0)
    await village.record(30)
    village.ahead_s += 60
    await village.record(600, flush_s=4)
    times_s, columns = village.reader.history(MIDNIGHT_S, MIDNIGHT_S + 780)
    assert times_s == list(range(MIDNIGHT_S, MIDNIGHT_S + 780, 60))
    assert columns["load_kw"] == [round((29 * 12 + 30 * 6) / 59, 3), None, *[6] * 10, None]
    assert (columns["frequency_min_hz"][0], columns["frequency_max_hz"][0]) == (49, 50)
    assert village.reader.history(MIDNIGHT_S, MIDNIGHT_S + 1, 600).times_s == [MIDNIGHT_S]
    with pytest.raises(InputError, match="shorter span"):
        village.reader.history(0, MIDNIGHT_S)


async def test_events_of_one_instant_all_survive_and_are_found_by_kind(village):
    for kind in ("alarm", "alarm", "decision"):
        village.emit(Event(MIDNIGHT_S, kind, AWKWARD, f"{AWKWARD}\n{len(village.events)}", "critical"))
    await village.record(1)
    assert village.reader.events(kinds=("alarm",)) == [
        Event(MIDNIGHT_S + 0.001, "alarm", AWKWARD, f"{AWKWARD} 1", "critical"),
        Event(MIDNIGHT_S, "alarm", AWKWARD, f"{AWKWARD} 0", "critical"),
    ]
    assert [event.kind for event in village.reader.events(limit=1)] == ["decision"]


async def test_a_flood_of_events_is_cut_short_and_counted(village):
    for _ in range(1200):
        village.emit(Event(MIDNIGHT_S, "device", "meter", "Gone"))
    await village.record(1)
    assert (village.account.lost, village.account.waiting, village.account.balanced) == (200, 1000, True)


async def test_another_part_can_record_a_measurement(village):
    village.telemetry.record(
        "forecast", {"series": "pv"}, {"actual_kw": 2, "error_kw": None}, MIDNIGHT_S - 3600
    )
    await village.record(1)
    assert village.reader.records("forecast") == [
        ("forecast", {"series": "pv", "site": "menko-toli"}, {"actual_kw": 2}, MIDNIGHT_S - 3600)
    ]


async def test_a_new_plan_replaces_the_future_of_the_last_and_keeps_its_past(village):
    def plan(soc_pct):
        step = PlanStep(8.0, soc_pct, frozenset({"mill"}), frozenset(), 10.0, 4.0)
        return Plan(0.0, village.clock.now().local_s, 3600, (step,))

    village.status = STATUS._replace(plan=plan(70))
    await village.record(1000)
    village.status = STATUS._replace(plan=plan(60))
    await village.record(2)
    steps = village.reader.records("plan")
    expected = [(900, 70), (1800, 60), (2700, 60), (3600, 60), (4500, 60)]
    assert [(step.unix_s - MIDNIGHT_S, step.fields["soc_pct"]) for step in steps] == expected
    assert steps[0].fields["feeders_off_text"] == "Flour mill"
    assert (village.account.thinned, village.account.balanced) == (2, True)


async def test_health_devices_and_alarms_are_recorded_as_they_change(village):
    await village.record(5)
    village.devices = {"meter": DeviceState(False, {}, {}, problem="No answer")}
    village.telemetry.publish_alarms([ActiveAlarm("silent", "critical", "Silent", "Look", MIDNIGHT_S)])
    await village.record(5)
    village.telemetry.publish_alarms([])
    await village.record(5)

    def values(measurement, *names):
        return [
            tuple(sample.fields[name] for name in names) for sample in village.reader.samples(measurement)
        ]

    assert values("link", "online", "errors", "problem") == [(1, 3, ""), (0, 3, "No answer")]
    assert values("device", "power_w", "state_text") == [(12_000, "running")]
    assert values("alarm", "active", "level") == [(1, 3), (0, 0)]
    assert values("health", "alarm_level", "cycle_time_max_s") == [(0, 0.002), (3, 0.002), (0, 0.002)]


async def test_many_devices_are_spread_over_the_interval(village):
    village.devices = {f"meter-{n}": METER for n in range(100)}
    await village.record(61)
    samples = village.reader.samples("device")
    assert len(samples) == 200
    assert max(sum(sample.unix_s == MIDNIGHT_S + s for sample in samples) for s in range(61)) <= 15


async def test_a_store_that_is_not_there_reads_as_empty_and_is_not_made(tmp_path):
    reader = StoreReader(tmp_path)
    assert (reader.exists, reader.events(), reader.ledger(*DAY).load_kwh) == (False, [], 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ({"influx": {"url": "localhost:8086"}}, "http://HOST:PORT"),
        ({"influx": {"url": "http://localhost:80x"}}, "http://HOST:PORT"),
        ({"influx": {"url": "http://me:word@localhost"}}, "only the server's address"),
        ({"influx": {"url": "http://localhost", "ca_file": "ca.pem"}}, "https://"),
        ({"influx": {"url": "http://localhost", "token": {"env": "T"}, "username": "me"}}, "Keep one"),
        ({"mqtt": {"host": "localhost:1883"}}, "use port"),
        ({"mqtt": {"host": "localhost", "password": {"env": "P"}}}, "Add username"),
        ({"mqtt": {"host": "localhost", "ca_file": "ca.pem"}}, "tls = true"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cure(table, cure):
    with pytest.raises(ValidationError, match=cure):
        Telemetry.model_validate(table)
