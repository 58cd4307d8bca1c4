from abc import abstractmethod
from typing import ClassVar

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Sde


class Model(Entry):
    """The `sde` section of a spec."""

    registry: ClassVar[Registry["Model"]] = Registry("model", selector="model")

    @abstractmethod
    def equation(self) -> Sde: ...


def per_component(values: list[float], dimension: int, key: str) -> list[float]:
    if len(values) not in (1, dimension):
        raise SpecError(
            f"The list has {len(values)} numbers, but the dimension is {dimension}. Give one "
            "number or one per component, and write decimals with a point.",
            key,
        )
    return values * (dimension // len(values))


def numbered(start: list[float]) -> dict[str, float]:
    return {f"x{number}": value for number, value in enumerate(start, 1)}
