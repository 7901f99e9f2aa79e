"""One village's study, as a job that any process or machine can do: it carries its own data files."""

import hashlib
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from controller.errors import MebratError
from controller.site import Site
from controller.textfile import printable
from planner.economics.appraisal import households_of
from planner.economics.costing import delivered_share, terms_of, village_works
from planner.economics.home_system import PEAK_HOURS, size_home_system, worst_sun_h
from planner.economics.money import level_yearly_cost
from planner.lines.home_systems import home_system_for
from planner.lines.layout import Layout, lay_out, warnings_of
from planner.resources.year import Year, build_year
from planner.search.optimization import optimize
from planner.simulation.designs import PARTS, Facts

MINI_GRID, HOME_SYSTEMS, GRID = OPTIONS = ("mini-grid", "home systems", "grid")
_WITH_FILES = ("sun", "river", "wind", "demand", "lines")
_NOT_PLANNED = ("buses", "devices", "telemetry", "operator", "io")
"""Left out of a job, so that no password or address travels to a cluster."""
PROGRAM = f"Mebrat {version('mebrat')}"


class Job(NamedTuple):
    site: Site
    files: dict[str, bytes]
    """By the table that names each."""
    seed: int
    program: str = PROGRAM

    @classmethod
    def of(cls, site: Site, seed: int, read: Callable[[Path], bytes]) -> "Job":
        """`read` gives a data file's content."""
        blank = {
            name: Site.model_fields[name].get_default(call_default_factory=True) for name in _NOT_PLANNED
        }
        named = {name: section for name in _WITH_FILES if (section := getattr(site, name)) and section.file}
        bare = {
            name: section.model_copy(update={"file": Path(section.file).name})
            for name, section in named.items()
        }
        files = {name: read(site.folder / section.file) for name, section in named.items()}
        return cls(site.model_copy(update=blank | bare), files, seed)

    @property
    def key(self) -> str:
        """Differs whenever the result could."""
        digest = hashlib.sha256(
            f"{self.program} {self.seed} {self.site.model_dump_json(exclude_unset=True)}".encode()
        )
        for content in self.files.values():
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()[:32]


def run_job(job: Job) -> Facts:
    """The village's result, or just its `error`. It never raises, so one village cannot stop the rest."""
    if job.program != PROGRAM:
        return {"error": f"a worker has {PROGRAM}, not {job.program}. Install the same release everywhere."}
    try:
        with tempfile.TemporaryDirectory(prefix="mebrat-") as folder:
            return _run_in(Path(folder), job)
    except Exception as error:  # a fault in the planner itself, or a full disk
        return {"error": f"the study failed ({type(error).__name__}: {printable(str(error), 200)})."}


def _run_in(folder: Path, job: Job) -> Facts:
    sections = {}
    for name, content in job.files.items():
        section = getattr(job.site, name)
        (folder / name).mkdir()
        (path := folder / name / section.file).write_bytes(content)
        sections[name] = section.model_copy(update={"file": str(path)})

    def as_given(text: str) -> str:
        for name in job.files:
            text = text.replace(f"{folder / name}/", "")
        return text

    try:
        result = study(job.site.model_copy(update=sections), job.seed)
    except MebratError as error:
        return {"error": as_given(" ".join(error.problems[:3]))}
    return result | {"notes": [as_given(note) for note in result["notes"]]}


def study(site: Site, seed: int = 0) -> Facts:
    """Each option serves the whole demand. The cheapest has the least net present cost."""
    households, terms = households_of(site) or 1, terms_of(site)
    used = year = build_year(site.model_copy(update={"lines": None}), seed)
    layout = None
    if site.lines:
        layout = lay_out(site, None if seed else used)
        site = site.model_copy(update={"lines": site.lines.with_figures(layout.figures())})
        year = build_year(site, seed)
    search = optimize(site, year, seed=seed, top=1, sweeps={}, jobs=1)
    plant, warnings = search["best"], list(warnings_of(layout)) if layout else []
    pumps_kwh = sum(
        f.deferrable.daily_kwh * len(f.deferrable.months) / 12 for f in site.feeders.values() if f.deferrable
    )
    daily_kwh = 24 * float(used.load_kw.mean()) + pumps_kwh
    each_wh, sun_h = 1000 * daily_kwh / households, worst_sun_h(site, used)
    system = home_system_for(site, each_wh, sun_h)
    yearly = level_yearly_cost(system.capital, system.upkeep_per_year, system.life_years, terms.rate)
    costs = {HOME_SYSTEMS: (households * yearly / terms.recovery_factor, households * system.capital)}
    if plant:
        costs[MINI_GRID] = (plant["npc"], plant["capital"])
    else:
        warnings.append(f"The mini-grid is left out. {search['why_none']}")
    if grid := _grid_costs(site, year, pumps_kwh):
        costs[GRID] = grid
    cheapest = min(costs, key=lambda option: costs[option][0])
    (npc, capital), sizes = (
        costs[cheapest],
        size_home_system(site.planning.home_system, each_wh, each_wh / PEAK_HOURS, sun_h),
    )
    return {
        "households": households,
        "daily_kwh": daily_kwh,
        "cheapest": cheapest,
        "cost_per_connection": npc / households,
        "capital_per_connection": capital / households,
        "monthly_payment": npc * terms.recovery_factor / 12 / households,
        "cost_per_kwh": npc * terms.recovery_factor / (365 * daily_kwh),
        **{
            cost_key(option): costs[option][0] / households if option in costs else None for option in OPTIONS
        },
        **{key: plant and plant[key] for key in ("kind", *(part.axis for part in PARTS), "strategy")},
        "home_panel_w": sizes.panel_w,
        "home_battery_ah": sizes.battery_ah,
        "grid_km": site.planning.grid and site.planning.grid.distance_km,
        **_line_sizes(layout),
        "warnings": " ".join(warnings),
        "notes": [note for note in search["notes"] if note not in warnings],
    }


def cost_key(option: str) -> str:
    """The column of an option's net present cost per connection."""
    return f"{option.replace('-', '_').replace(' ', '_')}_per_connection"


def _grid_costs(site: Site, year: Year, pumps_kwh_day: float) -> tuple[float, float] | None:
    """Net present cost and capital. The grid needs the village's lines too, and pays for their losses."""
    grid, terms = site.planning.grid, terms_of(site)
    if grid is None or grid.distance_km is None:
        return None
    bought_kwh = float(year.load_kw.sum()) + 365 * pumps_kwh_day / delivered_share(site)
    yearly = grid.distance_km * grid.upkeep_per_km_year + grid.price_per_kwh * bought_kwh
    line = grid.distance_km * grid.cost_per_km
    works_capital, works_npc = village_works(site)
    return line + works_npc + yearly / terms.recovery_factor, line + works_capital


def _line_sizes(layout: Layout | None) -> Facts:
    if layout is None:
        return dict.fromkeys(("poles", "line_m", "lines_estimated"))
    tree = layout.network.tree
    line_m = float(tree.length_m[tree.is_pole].sum())
    return {"poles": int(tree.is_pole.sum()), "line_m": line_m, "lines_estimated": layout.estimated}
