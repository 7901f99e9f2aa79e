"""A simulated plant that keeps pace with the event loop's clock, behind its devices' real protocols."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from controller.errors import InputError
from controller.site import Site
from controller.site.base import within_hours
from controller.site.feeders import Motor
from controller.site.operator import Page
from controller.snapshot import SECONDS_PER_DAY, Now
from controller.state_dir import write_atomically
from simulators.devices.twins import make_twin
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance
from simulators.wire.serve import Wire, serve
from simulators.wire.simulated_bus import Twin

OUT_OF_HOURS_RUN_S = 30.0
_HEADING = "# Written by the simulator, with its own addresses.\n"


@dataclass(frozen=True)
class LivePlant:
    plant: Plant
    wire: Wire
    twins: Mapping[str, Twin]
    catch_up: Callable[[], None]
    """Advance the plant to this instant. Requests do so themselves; call it before looking or disturbing."""

    @property
    def site(self) -> Site:
        """With the addresses in use."""
        return self.wire.site


@asynccontextmanager
async def host(
    plant: Plant,
    *,
    free_addresses: bool = False,
    in_memory: bool = False,
    leave_out: Collection[str] = (),
    seed: int = 0,
    advance: Callable[[float], None] | None = None,
    twins: Mapping[str, Twin] | None = None,
) -> AsyncIterator[LivePlant]:
    """Serve the plant's devices, and run it on from where it is. The options are those of `serve`.

    `advance(until_s)` stands in for `plant.advance`, for a caller that samples or disturbs it on the way.
    `twins` are those of an earlier hosting, whose watchdogs are to run on.
    """
    site, loop, advance = plant.site, asyncio.get_running_loop(), advance or plant.advance
    twins = twins or {name: make_twin(site, name, plant) for name in site.devices if name not in leave_out}
    origin_s = loop.time() - plant.now_s

    def catch_up() -> None:
        advance(loop.time() - origin_s)

    async with serve(
        plant.filed_site,
        twins,
        free_addresses=free_addresses,
        in_memory=in_memory,
        leave_out=leave_out,
        before_request=catch_up,
        seed=seed,
    ) as wire:
        yield LivePlant(plant, wire, twins, catch_up)


def isolated(site: Site, page_port: int | None = None) -> Site:
    """Without its uplinks, webhook and token, so that a simulation never speaks for the real village."""
    page = Page(
        enabled=site.operator.page.enabled, port=site.operator.page.port if page_port is None else page_port
    )
    return site.model_copy(
        update={
            "telemetry": site.telemetry.model_copy(update={"influx": None, "mqtt": None}),
            "operator": site.operator.model_copy(update={"webhook": None, "page": page}),
        }
    )


def write_site_file(site: Site, path: Path) -> None:
    """A file from which `mebrat run` gets this site. Files that it names are named in full."""
    table = site.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    _anchor_files(table, site.folder.resolve())
    try:
        if path.exists() and path.stat().st_size and not path.read_bytes().startswith(_HEADING.encode()):
            raise InputError(
                f"{path}: this file exists, and the simulator did not write it. Give another name."
            )
        write_atomically(path, (_HEADING + tomlkit.dumps(table)).encode())
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None


def _anchor_files(table: dict[str, object], folder: Path) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_files(value, folder)
        elif isinstance(value, str) and (
            key in ("file", "port")
            or key.endswith("_file")
            or (key == "profile" and (folder / value).is_file())
        ):
            table[key] = str(folder / value)


class PlantClock:
    """A controller's clock that shows the plant's calendar, however fast that runs."""

    def __init__(self, plant: Plant, unix_s: Callable[[], float]) -> None:
        self._plant = plant
        self.unix_s = unix_s

    def now(self) -> Now:
        return Now(asyncio.get_running_loop().time(), self._plant.local_s)


def first_motor(site: Site) -> tuple[str, Motor] | None:
    return next(((name, feeder.motor) for name, feeder in site.feeders.items() if feeder.motor), None)


async def show_motor_start(
    live: LivePlant, after_s: float, tell: Callable[[str], None], any_hour: bool = True
) -> None:
    """Start the motor, if there is one. A running one is stopped first. Out of hours it runs briefly, and
    only with `any_hour`."""
    plant = live.plant
    if (found := first_motor(plant.site)) is None:
        return
    name, motor = found
    label = f"{plant.site.feeders[name].label or name} ({motor.power_kw:g} kW)"

    def in_hours() -> bool:
        return within_hours(motor.hours, plant.local_s % SECONDS_PER_DAY / 3600)

    async def switch(on: bool, wait_s: float) -> None:
        await asyncio.sleep(wait_s)
        live.catch_up()
        if on and not (any_hour or in_hours()):
            return
        plant.disturb(Disturbance(kind="motor-start" if on else "motor-stop", feeder=name))
        tell(f"{label} {'starts' if on else 'stops'}.")

    if not (any_hour or in_hours()):
        return
    if plant.village.demand_kw(name) >= motor.power_kw:
        await switch(False, after_s)
    await switch(True, after_s)
    await asyncio.sleep(OUT_OF_HOURS_RUN_S)
    if not in_hours():
        await switch(False, 0)
