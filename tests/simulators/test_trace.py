"""The trace keeps flags only when something switches. It must still show what each probe would have."""

from random import Random

from simulators.plant.setup import Disturbance
from simulators.scenario.trace import Trace, quantities
from tests.simulators.plant.bench import plant_at

FAULTS = (
    lambda plant, on: plant.switch("school", on),
    lambda plant, on: plant.switch("mill", on),
    lambda plant, on: plant.actuate("genset.run", on, "small"),
    lambda plant, on: plant.actuate("genset.connect", on, "small"),
    lambda plant, on: plant.actuate("turbine.connect", on),
    lambda plant, on: plant.disturb(
        Disturbance(kind="turbine-hand-start" if on else "crank-failures", value=1)
    ),
)


def test_it_equals_every_probe_read_at_every_sample():
    plant, random = plant_at("changeover", load_kw=3), Random(0)
    trace, probes = Trace(plant), quantities(plant.site)
    expected = {name: [] for name in probes}
    for sample in range(1200):
        plant.advance(sample / 10)
        if random.random() < 0.03:
            random.choice(FAULTS)(plant, random.random() < 0.7)
        if random.random() < 0.01:
            trace.findings = {random.choice(["low-river", "open-valve"])}
        trace.sample()
        for name, probe in probes.items():
            expected[name].append(probe(trace))
        if sample == 500:
            assert len(trace.columns["t_s"]) == 501
    assert {name: list(trace.columns[name]) for name in probes} == expected
    assert len(set(expected["feeders_closed_in_5_s"])) > 1 < len(set(expected["violations"]))
