"""The logbook and named operators, through the HTTP API."""

import json
import stat

import pytest

from controller.operator.logbook import Entry, Meters, fuel_account, services
from tests.controller.operator.harness import ODD_NAME, bundled, make_rig, running, village


def entries(*rows):
    return [
        Entry(version=1, number=number, unix_s=0.0, by="", **{"burnt_l": 0.0} | row)
        for number, row in enumerate(rows, 1)
    ]


def test_fuel_left_is_the_last_count_plus_deliveries_less_what_has_gone():
    book = entries(
        {"kind": "fuel-delivered", "litres": 200.0, "burnt_l": 1000.0},
        {"kind": "fuel-delivered", "litres": 2000.0, "burnt_l": 1030.0},
        {"kind": "strike", "strikes": 2},
        {"kind": "fuel-counted", "litres": 140.0, "burnt_l": 1050.0},
        {"kind": "fuel-taken", "litres": 5.0, "burnt_l": 1060.0},
        {"kind": "fuel-delivered", "litres": 100.0, "burnt_l": 1070.0},
    )
    assert fuel_account(book, 1090) == {"delivered_l": 300, "used_l": 90 + 5, "stock_l": 140 - 5 + 100 - 40}
    # A new card counts from zero.
    assert fuel_account(book[:1], 12)["stock_l"] == 188
    assert fuel_account([], 12) is None


def test_each_machine_s_service_is_due_by_its_own_hours():
    book = entries({"kind": "service", "machine": "small", "running_h": 240.0})
    rows = services(bundled("changeover"), book, Meters(0, {"small": 300, "large": 260, "turbine": 9000}))
    assert {row["machine"]: row["service_in_h"] for row in rows} == {
        "turbine": None,
        "small": 190,
        "large": -10,
    }


async def write(bench, token=None, **entry):
    headers = {"Authorization": f"Bearer {token or bench.token}"}
    reply = await bench.request("POST", "api/logbook", json=entry, headers=headers)
    return reply.status, (await reply.json())["text"]


async def read(bench):
    return await (await bench.get("api/logbook")).json()


def with_operators(*names):
    return make_rig(village("goda-warke", operator={"page": {"operators": names}}))


def tokens_in(folder):
    return json.loads((folder / "operator-tokens.json").read_text())["tokens"]


async def test_entries_say_who_and_outlive_a_restart_and_a_torn_line(tmp_path):
    async with running(with_operators("አልማዝ", "Tolaa"), tmp_path) as bench:
        tokens = tokens_in(tmp_path)
        assert (await write(bench, tokens["አልማዝ"].upper(), kind="fuel-delivered", litres=200))[0] == 200
        bench.token, own = tokens["Tolaa"], bench.token
        await bench.command("feeder-off", feeder="mill")
        bench.token = own
        await bench.command("automatic")
        senders = [event.source for event in bench.events if event.kind == "command"]
        assert senders == ["አልማዝ, page (127.0.0.1)", "Tolaa, page (127.0.0.1)", "page (127.0.0.1)"]
    assert stat.S_IMODE((tmp_path / "operator-tokens.json").stat().st_mode) == 0o600
    with (tmp_path / "logbook.jsonl").open("ab") as file:
        file.write(b'{"kind":"note","no')

    async with running(with_operators("አልማዝ"), tmp_path) as bench:
        assert (await write(bench, tokens["Tolaa"], kind="note", note="Gone"))[0] == 401
        assert (await write(bench, tokens["አልማዝ"], kind="note", note=ODD_NAME))[0] == 200
        book = await read(bench)
        assert [(e["number"], e["note"], e["litres"]) for e in book["entries"]] == [
            (2, ODD_NAME, None),
            (1, "", 200),
        ]
        assert "\"'=ክሊኒክ, " in await (await bench.get("logbook.csv")).text()


async def test_with_a_damaged_file_of_tokens_the_site_s_own_still_works(tmp_path):
    (tmp_path / "operator-tokens.json").write_text('{"version": 1, "tokens": {"Tolaa": ""}}')
    async with running(with_operators("Tolaa"), tmp_path) as bench:
        assert (await bench.command("automatic"))[0] == 200
        assert "Delete it and restart" in bench.texts("service")[0]


async def test_a_bad_entry_is_refused_with_its_cure_and_nothing_is_written(bench, tmp_path):
    for entry, cure in (
        ({"kind": "fuel"}, "kind: choose from fuel-delivered"),
        ({"kind": "fuel-delivered"}, "litres: give a number"),
        ({"kind": "fuel-delivered", "litres": -1}, "litres: give a number"),
        ({"kind": "fuel-delivered", "litres": True}, "litres: give a number"),
        ({"kind": "note", "note": " "}, "note: write from 1 to 500"),
        ({"kind": "note", "note": "x" * 501}, "note: write from 1 to 500"),
        ({"kind": "note", "note": "\ud800"}, "note: write"),
        ({"kind": "note", "note": "x", "litres": 1}, "litres: not a key"),
        ({"kind": "note", "note": "x", "by": "Somebody"}, "by: not a key"),
        ({"kind": "service", "machine": "genset"}, "machine: name a genset or a turbine"),
        ({"kind": "strike", "strikes": 1}, "strikes: give the number"),
    ):
        status, text = await write(bench, **entry)
        assert (status, text[: len(cure)]) == (400, cure)
    assert not (tmp_path / "logbook.jsonl").exists()


async def test_an_entry_that_the_card_refuses_is_not_called_saved(bench, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("controller.operator.logbook.os.fsync", full)
    assert await write(bench, kind="note", note="x") == (
        503,
        "The entry was not saved (No space left on device). Write it on paper.",
    )
    assert (await read(bench))["entries"] == []


async def test_a_service_that_is_due_is_the_thing_to_do_until_it_is_written_down(tmp_path):
    site = village(operator={"logbook": {"turbine_service_h": 1}})
    async with running(make_rig(site), tmp_path) as bench:
        bench.telemetry.recorder.sampler._accountant._tally["run_s:turbine"] += 3600
        bench.advance(1)
        await bench.telemetry.recorder.flush()
        assert (await read(bench))["machines"][0]["running_h"] == pytest.approx(1)
        assert (await bench.status())["todo"]["text"].startswith('Have "turbine" serviced')
        await write(bench, kind="service", machine="turbine")
        assert (await bench.status())["todo"]["text"] == "Nothing to do now."
