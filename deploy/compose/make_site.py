"""Write the site file of the compose set-up, from a bundled village: make_site.py VILLAGE FILE."""

import sys
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.site import load_site
from simulators.live import write_site_file

FIRST_PORT = 15_100
SETTINGS: dict[str, Any] = {
    "control": {"strategy": "look-ahead"},
    # Every address of the container. Compose publishes the port on the host's loopback only.
    "operator": {"page": {"host": "0.0.0.0", "port": 8080, "token": {"env": "PAGE_TOKEN"}}},
    "telemetry": {
        "influx": {
            "url": "http://influxdb:8086",
            "username": "mebrat",
            "password": {"env": "INFLUX_PASSWORD"},
        },
        "mqtt": {"host": "mosquitto", "username": "mebrat", "password": {"env": "MQTT_PASSWORD"}},
    },
}


def main(village: str, path: str) -> None:
    # Containers cannot share a pty, so each RS-485 line goes behind a gateway.
    gateways = {
        name: {"kind": "rtu-over-tcp", "port": None, "address": f"127.0.0.1:{port}"}
        for port, (name, bus) in enumerate(load_site(village).buses.items(), FIRST_PORT)
        if bus.kind == "rtu"
    }
    write_site_file(load_site(village, SETTINGS | {"buses": gateways}), Path(path))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(str(error))
