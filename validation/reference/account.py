"""Keeps the payoff's records along the paths, and notes what each path is paid."""

import numpy as np

from validation.reference.contract import Contract
from validation.reference.expressions import Scope
from validation.reference.grid import is_among
from validation.reference.paths import Paths
from validation.reference.step import Step


class Account:
    """The payoff's view of a walk. `paid` has the axes output, time and path."""

    def __init__(self, contract: Contract, scope: Scope, count: int) -> None:
        self.contract = contract
        self.value = scope.value
        self.records = list(contract.records().values())
        self.names = [*contract.records(), *contract.memory]
        self.paid = np.zeros((len(contract.outputs), max(len(contract.times), 1), count))
        self.has_begun = False

    def begin(self, paths: Paths) -> None:
        """Starts the records from the state after all jumps at time 0."""
        self.has_begun = True
        starts = [0 if kind == "integral" else text for kind, text in self.records]
        for row, text in enumerate([*starts, *self.contract.memory.values()]):
            paths.records[row] = self.value(text, paths.x, paths.t)
        self.look(paths)

    def follow(self, paths: Paths, step: Step) -> None:
        """Adds a step to the records. Integrals take the trapezoid rule."""
        middle = step.t + step.h / 2

        def integral(text: object, first_weight: object = 1, last_weight: object = 1) -> np.ndarray:
            first = first_weight * self.value(text, step.x, middle)
            last = last_weight * self.value(text, step.end, middle)
            return (first + last) * (step.h / 2)

        interest = paths.interest + integral(self.contract.discount_rate)
        if self.contract.source is not None:
            discounts = np.exp(-paths.interest), np.exp(-interest)
            paths.earned += integral(self.contract.source, *discounts)
        paths.interest = interest
        for record, (kind, text) in zip(paths.records, self.records, strict=False):
            if kind == "integral":
                record += integral(text)
            elif kind == "highest":
                np.maximum(record, step.highest(text), out=record)
            else:
                np.minimum(record, -step.highest(f"-({text})"), out=record)

    def look(self, paths: Paths) -> None:
        """Shows the present state to the extremes and to the domain."""
        if not self.has_begun:
            return
        for record, (kind, text) in zip(paths.records, self.records, strict=False):
            if kind != "integral":
                better = np.maximum if kind == "highest" else np.minimum
                better(record, self.value(text, paths.x, paths.t), out=record)
        if self.contract.domain and not self.contract.domain_on_dates_only:
            self._test_domain(paths)

    def on_date(self, paths: Paths, date: float) -> None:
        """Does what the payoff does at this time, once all its jumps are over."""
        contract = self.contract
        if is_among(date, contract.dates):
            if contract.domain_on_dates_only:
                self._test_domain(paths)
            updated = {name: self._read(text, paths) for name, text in contract.update.items()}
            for name, value in updated.items():
                paths.records[self.names.index(name)] = value
        for column, time in enumerate(contract.times):
            if is_among(date, [time]):
                self._pay(paths, contract.outputs, column)

    def leave(self, paths: Paths, has_left: np.ndarray) -> None:
        """Pays and stops the paths that have left the domain."""
        chosen = np.flatnonzero(has_left & paths.is_running)
        if len(chosen):
            self._pay(paths.take(chosen), self.contract.on_exit)
            paths.is_running[chosen] = False

    def abandon(self, paths: Paths, is_negligible: np.ndarray) -> None:
        """Stops some paths with no more than what they have earned."""
        chosen = np.flatnonzero(is_negligible & paths.is_running)
        self.paid[:, 0, paths.ids[chosen]] = paths.earned[chosen]
        paths.is_running[chosen] = False

    def finish(self, paths: Paths) -> None:
        """Pays the paths that have reached the horizon."""
        if not self.contract.times:
            self._pay(paths, self.contract.outputs)

    def _test_domain(self, paths: Paths) -> None:
        self.leave(paths, self.value(self.contract.domain, paths.x, paths.t) == 0)

    def _read(self, text: object, paths: Paths) -> np.ndarray:
        records = dict(zip(self.names, paths.records.copy(), strict=True))
        return self.value(text, paths.x, paths.t, records)

    def _pay(self, paths: Paths, amounts: list, column: int = 0) -> None:
        discount = np.exp(-paths.interest)
        for row, text in enumerate(amounts):
            self.paid[row, column, paths.ids] = paths.earned + discount * self._read(text, paths)
