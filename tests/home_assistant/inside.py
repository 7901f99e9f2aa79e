"""Runs under Home Assistant's own Python: its core and its MQTT integration, and nothing that calls out.

`requirements` lists what that integration needs. `FOLDER PORT COUNT` waits for so many entities to have a
value, and prints them with every warning, as JSON.
"""

import asyncio
import json
import logging
import sys
from importlib.util import find_spec
from pathlib import Path

DEADLINE_S = 300
IMPORTED = ("mqtt", "http", "file_upload", "hassio", "recorder", "network")


def requirements():
    components = Path(find_spec("homeassistant").origin).with_name("components")
    for name in IMPORTED:
        yield from json.loads((components / name / "manifest.json").read_text()).get("requirements", ())


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.said = []

    def emit(self, record):
        self.said.append(f"{record.name}: {self.format(record)}")


async def watch(folder, port, count):
    from homeassistant import bootstrap, config_entries, const, core, loader
    from homeassistant.helpers import entity_registry

    logging.getLogger().addHandler(warnings := Warnings())
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT needs them only for uploading certificates, and they would open a port.
    hass.config.components.update(("http", "file_upload"))
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="Mosquitto",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys={},
        subentries_data=(),
    )
    await hass.config_entries.async_add(entry)
    registry, states = entity_registry.async_get(hass), {}
    for _ in range(DEADLINE_S if entry.state is config_entries.ConfigEntryState.LOADED else 0):
        await asyncio.sleep(1)
        states = {registry.async_get(s.entity_id).unique_id: s.state for s in hass.states.async_all()}
        if sum(state not in ("unknown", "unavailable") for state in states.values()) >= count:
            break
    print(json.dumps({"version": const.__version__, "states": states, "warnings": warnings.said}), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    if sys.argv[1] == "requirements":
        print("\n".join(requirements()))
    else:
        Path(sys.argv[1], "configuration.yaml").touch()
        asyncio.run(watch(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
