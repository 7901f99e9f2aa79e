import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest
from distributed import Client, LocalCluster
from pytest import approx

from planner.batch import workers
from planner.batch.journal import open_journal
from planner.batch.run import Batch
from planner.batch.template import load_template

TEMPLATE = """version = 1
site = { id = "t", latitude_deg = 9.0, longitude_deg = 38.0, utc_offset_h = 3 }
sun.radiation_kwh_m2_day = [6, 6, 6, 5, 5, 4, 4, 4, 4, 5, 5, 5]
demand.file = "load.csv"
lines = {}

[planning]
households = 20
grid = { cost_per_km = 12000, upkeep_per_km_year = 200, price_per_kwh = 0.08 }
search = { pv_kw = [5, 8], battery_kwh = [15, 25], inverter_kw = [3], max_shortage = 0.05 }
"""
THREE = """name,latitude,longitude,households,daily_kwh,radius_m,grid_km
By the road,9.1,38.1,30,,100,0.2
Far and close-knit,9.0,38.0,20,,,60
=Scattered <ቤት> $a$,9.3,38.3,10,1,1500,60
"""


@pytest.fixture
def batch(run_plan):
    Path("t.toml").write_text(TEMPLATE)
    Path("load.csv").write_text("load (kW)\n" + "0.5\n" * 18 + "2\n" * 4 + "0.5\n" * 2)

    def run(table, more="--jobs 1"):
        Path("v.csv").write_text(table, encoding="utf-8")
        return run_plan(f"batch v.csv --site t.toml --json {more}")

    return run


def many(count):
    return "name,households,grid_km\n" + "".join(f"v{n},{10 + n},{n}\n" for n in range(count))


def test_each_option_wins_where_it_should_and_names_stay_text(batch, run_plan):
    ran = batch(THREE)
    road, far, scattered = ran.facts["results"]
    assert [row["cheapest"] for row in (road, far, scattered)] == ["grid", "mini-grid", "home systems"]
    assert (ran.status, road["daily_kwh"]) == (0, 27)
    assert "3 of 3 villages" in ran.messages
    # The second village is the template itself, so the other commands must agree.
    Path("one.toml").write_text(TEMPLATE.replace("0.08 }", "0.08, distance_km = 60 }"))
    plant = run_plan("optimize one.toml --json --single-year").facts["best"]
    assert (far["pv_kw"], far["cost_per_connection"]) == approx((plant["pv_kw"], plant["npc"] / 20), rel=1e-5)
    for option in run_plan("compare one.toml --json").facts["homes"][0]["options"]:
        column = {"grid": "grid", "solar home system": "home_systems"}[option["option"]]
        assert far[f"{column}_per_connection"] * 0.093679 / 12 == approx(option["monthly_payment"], rel=1e-3)
    with Path("v-results/villages.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.DictReader(file))[2]["name"] == "'=Scattered <ቤት> $a$"
    assert "=Scattered <ቤት> $a$" in ElementTree.parse("v-results/map.svg").getroot().itertext()
    layer = json.loads(Path("v-results/villages.geojson").read_text("utf-8"))["features"]
    assert (layer[0]["geometry"]["coordinates"], layer[0]["properties"]) == ([38.1, 9.1], road)


def test_a_bad_row_is_reported_and_the_rest_go_on(batch):
    rows = [
        "a,,,many",
        "b,95,38,10",
        "c,,,0",
        "d,,,10,absent.csv",
        "e,,,10,,-3",
        "f,,,6000",
        "g",
        "good,,,10,,,x",
    ]
    ran = batch("name,lat,lon,households,homes_file,planning.years,housholds\n" + "\n".join(rows))
    assert (ran.status, ran.facts["planned"]) == (1, 1)
    complaints = [
        "not a number",
        "swapped",
        "1 or more",
        "no such file",
        "planning.years",
        "5,000",
        "missing",
    ]
    for line, (bad, complaint) in enumerate(zip(ran.facts["errors"], complaints, strict=True), 2):
        assert bad["error"].startswith(f"v.csv: line {line}: ")
        assert complaint in bad["error"]
    assert 'The column "housholds" is not read. Did you mean "households"?' in ran.facts["notes"]


def test_a_village_that_is_swapped_or_at_zero_is_not_planned(tmp_path):
    (path := tmp_path / "v.csv").write_text("lat,lon\n9,38\n8,39\n11,37\n12,40\n38.6,9.6\n0,0\n")
    work = Batch(path, load_template(None))
    errors = [work.job_of(1, record)[0].get("error") for record in work.records]
    assert errors[:4] == [None] * 4
    assert "look swapped" in errors[4]
    assert "in the sea" in errors[5]


def test_a_row_is_laid_over_a_bundled_site(tmp_path):
    (path := tmp_path / "v.csv").write_text(
        "name,population,flow_m3s,head_m,pv.tilt_deg,battery.chemistry,sun.air_c\n"
        "half,1250,,,20,lithium,15\nfall,2500,0.5,40\ndry,2500,,0\n"
    )
    template = load_template("menko-toli")
    work = Batch(path, template)
    half, fall, dry = (work.job_of(1, record)[1].site for record in work.records)
    assert (half.demand.daily_kwh, half.pv.rated_kw) == approx((361.4 / 2, 5))
    assert (half.pv.tilt_deg, half.battery.chemistry, half.sun.air_c) == (20, "lithium", (15,) * 12)
    assert (half.hydro, half.devices) == (template.site.hydro, {})
    assert (fall.hydro, fall.river.gross_head_m) == (None, 40)
    assert fall.river.flow_m3s[0] / fall.river.flow_m3s[1] == approx(0.37 / 0.19)
    assert sum(fall.river.flow_m3s) / 12 == approx(0.5, rel=0.02)
    assert (dry.hydro, dry.river.gross_head_m) == (None, None)


def test_it_resumes_and_redoes_only_what_changed(batch, monkeypatch):
    done, run_job = [], workers.run_job

    def until_stopped(job):
        done.append(job.site.planning.households)
        if len(done) == 3:
            raise KeyboardInterrupt
        return run_job(job)

    monkeypatch.setattr(workers, "run_job", until_stopped)
    stopped = batch(many(3))
    assert (stopped.status, stopped.output) == (130, "")
    resumed = batch(many(3)).facts
    assert (done, resumed["resumed"], resumed["planned"]) == ([10, 11, 12, 12], 2, 3)
    assert batch(many(3).replace("v1,11", "v1,15").replace("v0", "renamed")).facts["resumed"] == 2
    Path("load.csv").write_text("load (kW)\n" + "1\n" * 24)
    assert batch(many(1)).facts["resumed"] == 0


def test_it_replaces_no_strangers_file_and_shares_no_folder(batch):
    Path("v-results").mkdir()
    Path("v-results/villages.csv").write_text("mine")
    assert "would be replaced" in batch(many(1)).messages
    with open_journal(Path("v-results/progress.sqlite")):
        assert "another run" in batch(many(1)).messages
    assert Path("v-results/villages.csv").read_text() == "mine"


def test_this_machines_cores_give_the_same_results_when_one_is_killed(batch, monkeypatch):
    alone, result, killed = batch(many(3), "--jobs 1 --out alone").facts, workers.Cores.submit, []

    def submit_and_kill(self, job):
        future = result(self, job)
        if not killed:
            killed.append(next(iter(self._pool._processes)))
            os.kill(killed[0], signal.SIGKILL)
        return future

    monkeypatch.setattr(workers.Cores, "submit", submit_and_kill)
    assert batch(many(3), "--jobs 2").facts["results"] == alone["results"]
    assert killed


def test_a_pool_that_breaks_while_it_starts_a_worker_is_replaced(monkeypatch):
    class Pool:
        _processes = None

        def __init__(self, error=None):
            self.error = error

        def submit(self, _, job):
            if self.error:
                raise self.error
            return job

        def shutdown(self, cancel_futures):
            pass

    pools = [Pool(ValueError("bad value(s) in fds_to_keep")), Pool(), Pool()]
    monkeypatch.setattr(workers, "_pool", lambda _: pools.pop(0))
    assert workers.Cores(2).submit("a job") == "a job"


def test_a_dask_cluster_gives_the_same_results_when_a_worker_is_killed(batch, tmp_path):
    local = batch(many(6), "--jobs 1 --out local").facts
    (elsewhere := tmp_path / "another-machine").mkdir()
    quiet = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=0, **quiet) as cluster, Client(cluster, set_as_default=False) as client:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes = {
            name: subprocess.Popen([*command, "--name", name], cwd=elsewhere, stderr=subprocess.DEVNULL)
            for name in "ab"
        }

        def kill_a_busy_worker():
            deadline_s = time.monotonic() + 120
            while time.monotonic() < deadline_s:
                if busy := [
                    worker.name for worker in list(cluster.scheduler.workers.values()) if worker.processing
                ]:
                    processes[busy[0]].kill()
                    return busy[0]
                time.sleep(0.01)
            return None

        try:
            client.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor(1) as pool:
                killed = pool.submit(kill_a_busy_worker)
                ran = batch(many(6), f"--scheduler {cluster.scheduler_address}")
            assert processes[killed.result()].wait() == -signal.SIGKILL
        finally:
            for process in processes.values():
                process.kill()
                process.wait()
    assert (ran.status, ran.facts["planned"], ran.facts["resumed"]) == (0, 6, 0)
    assert Path("v-results/villages.csv").read_bytes() == Path("local/villages.csv").read_bytes()
    assert ran.facts["notes"] == local["notes"]


def test_an_address_that_is_none_is_refused(batch):
    ran = batch(many(1), "--scheduler nowhere")
    assert ran.status == 2
    assert "tcp://HOST:8786" in ran.messages
