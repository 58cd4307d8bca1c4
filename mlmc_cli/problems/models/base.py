"""What every model declares."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.jumps import MOST_JUMPS, JumpSection
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Sde


def _listed(jumps: Any) -> Any:
    return jumps if isinstance(jumps, list) else [jumps]


class Model(Entry):
    """The `sde` section of a spec."""

    registry: ClassVar[Registry["Model"]] = Registry("model", selector="model")

    jumps: (
        Annotated[list[JumpSection], BeforeValidator(_listed), Field(max_length=MOST_JUMPS)] | None
    ) = None
    """A list of jumps, each with a trigger and an update."""

    @classmethod
    def takes_jumps(cls) -> bool:
        """False for a plugin's model that has an entry `jumps` of its own."""
        return cls.model_fields["jumps"].annotation == Model.model_fields["jumps"].annotation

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
