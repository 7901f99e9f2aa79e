from random import Random

from tests.controller.telemetry.store.crashes import crashes


def test_every_sample_arrives_once_though_the_controller_and_both_servers_are_killed(tmp_path):
    """Writes and sends are hurried here. bench_crashes does the same at their default pace."""
    noise = Random(2)
    with crashes(tmp_path, {"telemetry.store.flush_s": 0.5, "telemetry.influx.interval_s": 1}) as site:
        assert site.kill_controller(after_s=noise.uniform(1, 2.5)) <= 5
        log = site.kill_servers(outage_s=0)
        stored, arrived = site.stored_and_arrived()
        assert site.heard("status") == "offline"
    assert stored == arrived
    assert len(stored) > 40
    assert (log.count("influxdb: Cannot reach"), log.count("mqtt: Cannot use")) == (1, 1)
    assert "Traceback" not in log
