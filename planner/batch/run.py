"""A whole table of villages: each row becomes a job, unless it is bad or was done before."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from controller.errors import InputError, MebratError
from controller.site.geography import Position
from controller.textfile import read_bytes
from planner.batch.journal import Journal
from planner.batch.template import HEADINGS, HOUSEHOLDS, POPULATION, Template, check_headings, site_of
from planner.batch.village import Job
from planner.batch.workers import Workers, run_all
from planner.lines.homes import SWAPPED, middle_of
from planner.places.position import distance_m, spell
from planner.places.records import NAME, Record, read_records
from planner.series.tables.grid import FILE_LIMIT_BYTES
from planner.simulation.designs import Facts

MOST_VILLAGES = 100_000
_SAME_COUNTRY_M = 1_000_000
_SCREENING = (
    "Plants are sized on one year of weather. Run `mebrat plan optimize` for each village that you choose."
)


class Batch:
    """The table is read and checked as a whole at once. Its rows are checked as their turns come."""

    def __init__(self, path: Path, template: Template, seed: int = 0) -> None:
        self._folder, self._template, self._seed = path.parent, template, seed
        self.records: Sequence[Record] = read_records(path, MOST_VILLAGES, HEADINGS)
        headings = {heading for record in self.records for heading in record.fields}
        self.notes = [*template.notes, *check_headings(headings, str(path)), _SCREENING]
        self._counted = bool(headings & {*HOUSEHOLDS, *POPULATION})
        if not self._counted and "planning.households" not in headings:
            self.notes.append(
                "The table has no households or population, so each village has the template's."
            )
        self._middle = _middle_of(self.records)
        self._read = lru_cache(maxsize=8)(partial(read_bytes, limit=FILE_LIMIT_BYTES))
        self.resumed = 0
        """Villages that an earlier run had done."""

    def run(self, journal: Journal, workers: Workers, on_progress: Callable[[int], object]) -> None:
        """`on_progress` is told how many more villages are settled."""
        out = Counter[str]()

        def jobs() -> Iterator[tuple[str, Job]]:
            for number, record in enumerate(self.records, 1):
                about, job = self.job_of(number, record)
                journal.add_village(about, key := job and job.key)
                if job and key and not journal.has(key):
                    out[key] += 1
                    if out[key] == 1:  # villages that are alike in all but name share a job
                        yield key, job
                else:
                    self.resumed += bool(job)
                    on_progress(1)

        for key, result in run_all(workers, jobs()):
            journal.add_result(key, result)
            on_progress(out.pop(key))

    def job_of(self, number: int, record: Record) -> tuple[Facts, Job | None]:
        about: Facts = {
            "row": number,
            "name": record.text(NAME) or f"village {number}",
            "place": record.place,
        }
        about["notes"] = []
        try:
            position = record.position()
            if position:
                _refuse_slips(position, self._middle, record.place)
            about["latitude_deg"], about["longitude_deg"] = position or (None, None)
            site = site_of(self._template, record, self._folder, self._counted, about["notes"])
            if not position:
                about["notes"].append(
                    "A village without coordinates has the template's, and is not on the map."
                )
            return about, Job.of(site, self._seed, self._read)
        except MebratError as error:
            problem = " ".join(error.problems[:3])
            return about | {
                "error": problem if problem.startswith(record.place) else f"{record.place}: {problem}"
            }, None


def _middle_of(records: Sequence[Record]) -> Position | None:
    """Of a sample of the villages. None if they are too few to tell a stray from the rest."""
    positions: list[Position] = []
    for record in records[:: 1 + len(records) // 200]:
        with suppress(InputError):  # it is reported in its turn
            positions += filter(None, [record.position()])
    return middle_of(np.array(positions)) if len(positions) > 2 else None


def _refuse_slips(position: Position, middle: Position | None, place: str) -> None:
    if position == (0, 0):
        raise InputError(f"{place}: 0,0 is in the sea. Give the village's position, or leave it empty.")
    if middle and abs(position[1]) <= 90:
        apart_m, swapped_m = (distance_m(point, middle) for point in (position, (position[1], position[0])))
        if apart_m > 2 * _SAME_COUNTRY_M and swapped_m < _SAME_COUNTRY_M:
            raise InputError(f"{place}: {spell(position)} is far from the other villages. {SWAPPED}")
