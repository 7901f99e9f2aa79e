import json
import os
import pty
import select
import signal
import subprocess
import time
from typing import get_args

import pytest
from hypothesis import given, strategies
from paho.mqtt.publish import single

from controller.errors import InputError
from controller.site import load_site
from simulators.cli.demo import demo
from simulators.cli.live_options import midnight_s, parse_event, time_of_day_s
from simulators.plant.plant import Plant
from simulators.plant.setup import DisturbanceKind
from tests.processes import DEADLINE_S, eventually, started
from tests.servers import InfluxDB, Mosquitto
from tests.support import MEBRAT, mebrat


def test_it_fills_real_servers_over_real_modbus_and_sums_up(tmp_path):
    with InfluxDB(tmp_path) as influx, Mosquitto(tmp_path) as broker:
        command = [MEBRAT, "demo", "--json", "--influx", influx.url, "--mqtt", f"{broker.host}:{broker.port}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                rows = eventually(lambda: influx.query("SELECT frequency_hz, site FROM site"))
                eventually(lambda: "New client connected" in (broker.folder / "log").read_text())
            finally:
                process.send_signal(signal.SIGINT)
            output, lines = process.communicate(timeout=DEADLINE_S)
    assert (rows[0]["site"], rows[0]["frequency_hz"]) == ("menko-toli", pytest.approx(50, abs=2.5))
    summary = json.loads(output)
    assert process.returncode == 0
    assert 0 < summary["modbus_writes"] < summary["modbus_reads"]
    assert 47.5 < summary["frequency_min_hz"] <= summary["frequency_max_hz"] < 51.5
    assert summary["cycles"] > summary["missed_cycles"] >= 0
    assert "Page http://127.0.0.1:" in lines
    assert "\x1b" not in lines


def test_in_a_terminal_it_draws_a_screen_and_ctrl_c_gives_a_summary(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONUTF8": "1", "COLUMNS": "80", "LINES": "24"}
    shown = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65_536))
        return text in shown

    command = [MEBRAT, "demo", "gode", "--date", "2-29", "--hour", "18:30", "--speed", "60"]
    command += ["--strategy", "Cycle charging"]
    with started(command, tmp_path / "log", stdout=theirs, env=environment) as process:
        eventually(lambda: shows(b"Page"))
        process.send_signal(signal.SIGINT)
        eventually(lambda: shows(b"Ran for"))
        assert process.wait(DEADLINE_S) == 0
    os.close(ours), os.close(theirs)
    assert b"29 Feb 1" in shown
    assert b"cycle-charging" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor is left hidden"


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("duration", 0),
        ("duration", float("nan")),
        ("speed", 1e9),
        ("date", "31-12"),
        ("hour", "24"),
        ("strategy", "perfect-foresight"),
        ("influx", "localhost:8086"),
        ("mqtt", "broker:port"),
        ("mqtt", "broker:99999"),
        ("mqtt_commands", True),
    ],
)
def test_a_wrong_option_is_named(option, value):
    with pytest.raises(InputError, match=f"^--{option.replace('_', '-')}: "):
        demo(**{option: value})


def test_dates_and_hours_as_people_write_them():
    assert {midnight_s(text, 1971) for text in ("02-01", "2/1", " 1971-02-01 ")} == {(365 + 31) * 86_400}
    assert {time_of_day_s(text) for text in ("6:30", "06:30", "6.5")} == {23_400}


@given(strategies.text("0123456789-:./ ٣e", max_size=11))
def test_any_text_is_a_time_or_a_clear_refusal(text):
    for parse, end_s in ((time_of_day_s, 86_400), (lambda text: midnight_s(text, 2027), 8e9)):
        try:
            assert 0 <= parse(text) < end_s
        except InputError as refusal:
            assert "Write" in str(refusal)


def test_an_operator_can_cause_an_alarm_and_acknowledge_it_over_mqtt(tmp_path):
    log = tmp_path / "demo.log"
    with Mosquitto(tmp_path) as broker, log.open("w") as output:
        command = [
            MEBRAT,
            "demo",
            "--site",
            "menko-toli",
            "--event",
            "turbine-trip=600",
            "--fault",
            "mppt-2=silent",
        ]
        command += ["--mqtt", f"{broker.host}:{broker.port}", "--mqtt-commands"]

        def acknowledged():
            order = {
                "id": time.time_ns(),
                "expires": time.time() + 60,
                "action": "acknowledge",
                "alarm": "all",
            }
            single("mebrat/menko-toli/command", json.dumps(order), 1, hostname=broker.host, port=broker.port)
            time.sleep(1)
            return "mqtt" in log.read_text() and "cknowledged" in log.read_text()

        with started(command, tmp_path / "log", stdout=output):
            eventually(lambda: "The turbine was stopped by its own protection" in log.read_text())
            eventually(lambda: "mppt-2 is offline" in log.read_text())
            eventually(acknowledged)


def test_sim_plays_an_event_and_says_how_to_control_it(tmp_path):
    site_file = tmp_path / "my site.toml"
    done = mebrat("sim", "menko-toli", "--write-site", site_file, "--event", "load=1", "--duration", "0.2")
    assert f"mebrat run '{site_file}'" in done.stdout
    assert "The event load happens." in done.stdout


def test_a_trip_given_as_a_fault_leads_to_events():
    with pytest.raises(InputError, match=r"^--fault: .* use --event"):
        demo(faults=["turbine=trip"], duration=1)


def test_two_villages_are_refused():
    with pytest.raises(InputError, match="not both"):
        demo("gode", site="dillamo")


@pytest.mark.parametrize("name", ["menko-toli", "gode"])
def test_every_event_is_either_played_or_refused_at_the_start(name):
    site, played = load_site(name), 0
    plant = Plant(site, 0)
    for text in (kind + value for kind in get_args(DisturbanceKind) for value in ("", "=1", "=mill")):
        try:
            event = parse_event(f"{text}@2.5", site)
        except InputError:
            continue
        assert event.start_s == 2.5
        plant.disturb(event.disturbance)
        played += 1
    assert played >= 6


def test_equipment_is_lost_whole_unless_a_share_is_given():
    site = load_site("menko-toli")
    assert [parse_event(text, site).disturbance.value for text in ("Ballast loss", "ballast-loss=.5")] == [
        1,
        0.5,
    ]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("turbine-trip@soon", "Write it like turbine-trip@30"),
        ("turbine-trips", 'Did you mean "turbine-trip"'),
        ("device-silent=meter", "--fault meter=silent"),
        ("fuel=10", r"no \[genset\]. Choose from: load"),
        ("load", "like load=5@30"),
        ("load=nan", "the power in kW"),
        ("blocked-intake=50", "0 to 1"),
        ("inverter-trip=5", "takes no value"),
        ("motor-start=clinic", "Choose from: mill"),
    ],
)
def test_a_wrong_event_names_the_cure(text, cure):
    with pytest.raises(InputError, match=f"^--event: .*{cure}"):
        demo(events=[text])
