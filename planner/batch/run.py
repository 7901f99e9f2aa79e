"""A whole table of villages: each row becomes a job, unless it is bad or was done before."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

from controller.errors import MebratError
from controller.textfile import read_bytes
from planner.batch.journal import Journal
from planner.batch.template import HEADINGS, HOUSEHOLDS, POPULATION, Template, check_headings, site_of
from planner.batch.village import Job
from planner.batch.workers import Workers, run_all
from planner.places.records import NAME, Record, read_records
from planner.series.tables.grid import FILE_LIMIT_BYTES
from planner.simulation.designs import Facts

MOST_VILLAGES = 100_000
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
