"""A bare plant with no controller, and ways to move it."""

from functools import cache

from controller.site import load_site
from planner.resources.year import build_year
from simulators.devices.sources import Instruments
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Mismatch, Start
from tests.simulators.days import local_s


@cache
def _year(name):
    return build_year(load_site(name))


def plant_at(name, changes=None, mismatch=None, site=None, **start):
    """At 03:00 in September: a full river, no sun and no mill."""
    site = site or load_site(name, changes)
    return Plant(
        site, local_s(9, 3), year=_year(name), start=Start(**start), mismatch=Mismatch(**mismatch or {})
    )


def run(plant, seconds, kind=None, **event):
    if kind:
        plant.disturb(Disturbance(kind=kind, **event))
    plant.advance(plant.now_s + seconds)
    return plant.state


def act(plant, seconds, control, value, source=""):
    plant.actuate(control, value, source)
    return run(plant, seconds)


def watch(plant, seconds, read, every_s=0.05):
    return [read(run(plant, every_s)) for _ in range(round(seconds / every_s))]


def device(plant, name, *roles):
    return Instruments(plant.site, name, plant, roles)


def violations(plant):
    return [violation.kind for violation in plant.violations]
