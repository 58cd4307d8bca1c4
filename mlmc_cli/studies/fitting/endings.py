"""Why a fit has not converged, in the user's own terms and with a remedy."""

from dataclasses import dataclass

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import MlmcError
from mlmc_cli.studies.fitting.estimates import Estimates
from mlmc_cli.studies.fitting.groups import Task
from mlmc_cli.studies.fitting.numbers import Numbers
from mlmc_cli.studies.fitting.solution import CLEAR, Chosen, Solution


@dataclass(frozen=True)
class Endings:
    """Each method gives a clause in lower case, and then whole sentences."""

    task: Task
    numbers: Numbers

    def _out_of_reach(self, rows: Array, estimates: Estimates, point: Array) -> str:
        """Nothing, unless there are enough numbers to meet every row, and one is clearly missed."""
        task = self.task
        errors = estimates.joined("rmse") + task.data.has_sd / task.weights
        gaps = np.abs(rows - task.observed) - CLEAR * errors
        if len(task.data.rows) > len(point) or gaps.max() <= 1e-12 * np.abs(rows).max():
            return ""
        worst = int(np.argmax(gaps * task.weights))
        return (
            f"the target {task.observed[worst]:.6g} is out of reach. The nearest value that was "
            f"found is {rows[worst]:.6g}, at {self.numbers.named(True, point)}."
        )

    def pressed(self, solution: Solution, tolerances: Array) -> str:
        """Nothing, unless a limit keeps the numbers from a target."""
        held = solution.overshoot > tolerances
        reason = self._out_of_reach(solution.rows, solution.estimates, solution.point)
        if not reason or not held.any() or not solution.model.covers(solution.point):
            return ""
        return (
            f"{reason} That is the limit of {self.numbers.named(held)}. Check the target, or widen "
            "the bounds in fit.vary."
        )

    def indistinct(self, solution: Solution, unknown: Chosen) -> str:
        names, estimates = self.numbers.named(unknown), solution.estimates
        if reason := self._out_of_reach(solution.rows, estimates, solution.point):
            return (
                f"{reason} Moving {names} a little brings it no nearer. Check the target, or try "
                "another start."
            )
        moving = unknown & np.any(solution.jacobian, axis=0)
        if moving.sum() > 1:
            rows, count = len(solution.rows), len(unknown)
            fewer = f"They give {rows} value{'s' * (rows > 1)} for {count} numbers. " * (
                rows < count
            )
            return (
                f"the data cannot tell {names} apart: a change in one can be made up by "
                f"{'the others' if unknown.sum() > 2 else 'the other'}. {fewer}Take one of them "
                "out of fit.vary, or add rows that they move differently."
            )
        return (
            f"no row of the data moves clearly with {names}, near "
            f"{self.numbers.named(unknown, solution.point)}. Take that out of fit.vary, start it "
            "elsewhere, or add rows that depend on it."
        )

    def unconverged(self, estimates: Estimates, if_lasting: bool = False) -> str:
        """Nothing if all rows have converged. A failure is `lasting` if the bias is the cause."""
        for part in estimates.parts:
            if part.failure and (not if_lasting or (part.bias > part.eps).any()):
                where = f" at {part.group.name}" if part.group.name else ""
                return (
                    f"the model's own value{where} has not converged, with "
                    f"{self.numbers.named(True, estimates.point)}: {part.failure}"
                )
        return ""

    def unsettled(self, estimates: Estimates, is_over_max_work: bool) -> str:
        where = self.numbers.named(True, estimates.point)
        if is_over_max_work:
            return f"max_work is used up, at {where}. Raise it, or fit.rtol."
        reason = self._out_of_reach(estimates.joined("values"), estimates, estimates.point)
        return (
            f"{reason} Check the target, or start nearer."
            if reason
            else f"the search has not settled, and has come to {where}. The best fit may lie at "
            "infinity. Give bounds in fit.vary, or start nearer."
        )

    def invalid(self, estimates: Estimates, point: Array, error: MlmcError) -> str:
        reason = self._out_of_reach(estimates.joined("values"), estimates, estimates.point)
        key = getattr(error, "key", "")
        return (
            f"{reason or 'the search has come to the edge of the model.'} It fails beside "
            f"{self.numbers.named(True, point)}. {key + ': ' if key else ''}{error} Bounds in "
            "fit.vary can keep the fit away from there."
        )

    def too_costly(self, solution: Solution | None, tolerances: Array, cause: object) -> str:
        excess = solution.from_estimates / tolerances if solution else np.ones(len(tolerances))
        names = self.numbers.named(excess > excess.max() / 4)
        return (
            f"the data barely decide {names}, so fit.rtol needs very accurate values. {cause} "
            "Otherwise raise fit.rtol, or fit fewer numbers."
        )

    def rough(self, estimates: Estimates) -> str:
        return (
            f"the rows' slopes are too uncertain near {self.numbers.named(True, estimates.point)}, "
            "as they are at a jump or a kink, or where the data cannot tell some numbers apart. "
            "Raise fit.rtol, or fit fewer numbers."
        )
