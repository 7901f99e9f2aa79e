import pytest

from controller.devices.commissioning.review import file_warnings
from tests.fleet_bench import village_with


@pytest.mark.parametrize(
    ("profiles", "warnings"),
    [
        (["seplos-v3"] * 3, 2),
        (["pace-modbus"] * 2, 1),
        (["seplos-v3"], 0),
        (["epever-tracer"] * 2, 0),
    ],
)
def test_battery_packs_that_are_not_added_together_get_a_warning(profiles, warnings):
    site = village_with({"kind": "rtu"}, dict(enumerate(profiles, 1)))
    assert sum("does not add this pack" in text for _, text in file_warnings(site, {})) == warnings
