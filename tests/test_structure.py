"""Rules for the whole tree that keep it easy to read."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PRODUCT = [
    path
    for name in ("controller", "planner", "simulators", "dashboards")
    for path in (ROOT / name).rglob("*.py")
]
UNCLEAR = re.compile("desk|courier|ledger|whereabouts|allowance|navigator|trouble|doubt|^hub$", re.IGNORECASE)


def test_no_folder_has_more_than_16_modules():
    modules = [path for path in (*PRODUCT, *(ROOT / "tests").rglob("*.py")) if path.name != "__init__.py"]
    counts = Counter(str(path.parent.relative_to(ROOT)) for path in modules)
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_no_module_or_class_has_a_name_that_was_dropped_as_unclear():
    names = [path.stem for path in PRODUCT]
    names += [name for path in PRODUCT for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)]
    assert len(names) > 1000
    assert list(filter(UNCLEAR.search, names)) == []


def test_one_module_writes_svg_charts_by_hand():
    """The planner's report uses matplotlib, and the operator's page draws in the browser."""
    writers = [path for path in PRODUCT if re.search(r"<svg |<polyline |<rect ", path.read_text("utf-8"))]
    assert writers == [ROOT / "controller" / "chart.py"]
