"""One number for all that the controller and the plant do in some stress cases."""

from zlib import crc32

from controller.site import load_site
from planner.resources.year import build_year
from simulators.rig import Rig
from simulators.scenario.definition import Definition, Scenario
from simulators.scenario.virtual import build_plant, happen, timeline
from simulators.stress.search import list_cases


def digest(name, count, seconds=100):
    site, found = load_site(name, {"control": {"enabled": True}}), 0
    year = build_year(site)
    for case in list_cases(name, True, count):
        scenario = Scenario(case.name, Definition.model_validate(case.table(name, 0)), site)
        rig, events = Rig(build_plant(scenario, year)), timeline(scenario)
        for second in range(1, seconds + 1):
            rig.run_until(second)
            while events and events[0].at_s <= second:
                happen(rig, events.popleft(), True)
            # Compiled code gives 0.0 where Python gives 0.
            commands = [(*each[:2], each.value + 0.0, *each[3:]) for each in rig.commands]
            seen = commands, rig.plant.state.frequency_hz + 0.0, sorted(rig.link.writes.items())
            found = crc32(repr(seen).encode(), found)
    return found
