"""A linear program written a whole series at a time, and solved by HiGHS."""

from math import inf

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.errors import MebratError

Columns = NDArray[np.int64]
Term = tuple[ArrayLike, Columns]
"""A coefficient, or one for each row, and the variable that each row applies it to."""

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 1e-3,
    # Unlike the time limit, this ends a search at the same place however busy the machine is.
    "mip_max_nodes": 500,
    # The relaxation is nearly whole already, so these cost more time than they save.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
_PRESOLVE_FROM_STEPS = 200
"""A rolling plan's relaxation is solved in less time than it takes to simplify it."""


class Program:
    """Minimises. Unless told otherwise, a variable and a constraint each stand once for every step."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._column_count = self._row_count = 0
        self._columns: list[NDArray[np.float64]] = []
        self._rows: list[NDArray[np.float64]] = []
        self._entries: list[tuple[Columns, Columns, NDArray[np.float64]]] = []
        self._whole: list[int] = []

    def variable(
        self, low: ArrayLike = 0.0, high: ArrayLike = inf, cost: ArrayLike = 0.0, count: int | None = None
    ) -> Columns:
        """Add one variable for each step, or `count` of them, and give their columns."""
        block = np.empty((3, self._steps if count is None else count))
        block[0], block[1], block[2] = low, high, cost
        self._columns.append(block)
        first, self._column_count = self._column_count, self._column_count + block.shape[1]
        return np.arange(first, self._column_count)

    def before(self, columns: Columns, at_start: float) -> Columns:
        """The same variable one step earlier."""
        return np.concatenate([self.variable(at_start, at_start, count=1), columns[:-1]])

    def make_whole(self, columns: Columns) -> None:
        """Allow only whole numbers in these columns."""
        self._whole += columns.tolist()

    def require(self, *terms: Term, low: ArrayLike = -inf, high: ArrayLike = inf) -> None:
        """Add constraints that keep the sum of the terms between `low` and `high`."""
        count = len(terms[0][1])
        block = np.empty((2, count))
        block[0], block[1] = low, high
        self._rows.append(block)
        rows = np.arange(self._row_count, self._row_count + count)
        self._row_count += count
        for coefficient, columns in terms:
            self._entries.append((rows, columns, np.full(count, coefficient, dtype=float)))

    def _pass_to(self, highs: highspy.Highs) -> None:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = np.flatnonzero(np.abs(values) > 1e-9)
        kept = kept[np.argsort(columns[kept], kind="stable")]
        starts = np.searchsorted(columns[kept], np.arange(self._column_count)).astype(np.int32)
        low, high, cost = np.concatenate(self._columns, axis=1)
        row_low, row_high = np.concatenate(self._rows, axis=1)
        none = np.zeros(0, dtype=np.int32)
        highs.addRows(self._row_count, row_low, row_high, 0, none, none, np.zeros(0))
        highs.addCols(
            self._column_count, cost, low, high, len(kept), starts, rows[kept].astype(np.int32), values[kept]
        )

    def solve(self, time_limit_s: float) -> tuple[float, NDArray[np.float64]]:
        """The least cost and its values. With whole variables, the best found within the limits."""
        highs = highspy.Highs()
        presolve = "on" if self._steps > _PRESOLVE_FROM_STEPS else "off"
        for name, value in {**_OPTIONS, "time_limit": time_limit_s, "presolve": presolve}.items():
            highs.setOptionValue(name, value)
        self._pass_to(highs)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        values = np.array(highs.getSolution().col_value)
        # Most often the relaxation is whole as it stands, and the slower search is not needed.
        if solved and not np.allclose(values[self._whole], values[self._whole].round(), atol=1e-6):
            whole = np.array(self._whole, dtype=np.int32)
            highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
            highs.setOptionValue("presolve", "on")
            highs.clearSolver()
            highs.run()
            solved = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
            values = np.array(highs.getSolution().col_value)
        if not solved:
            status = highs.modelStatusToString(highs.getModelStatus()).lower()
            raise MebratError(f"the solver found no plan ({status})")
        return float(highs.getInfo().objective_function_value), values
