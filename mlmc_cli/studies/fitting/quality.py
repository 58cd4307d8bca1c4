"""How well the next local model is made, and which part of that to improve."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mlmc_cli.studies.fitting.solution import Doubts
from mlmc_cli.studies.fitting.surrogates import Effort

_MOST_STRETCH = 2.25


class Quality(NamedTuple):
    """A local model has three errors, each with its own cure."""

    boost: float = 1.0  # on the work of its samples, against their noise
    further_levels: int = 0  # against the bias of its steps
    stretch: float = 1.0  # on its axes: short ones follow a curve, and long ones rise over noise

    def effort(self, rough_works: Sequence[float]) -> Effort:
        return Effort([self.boost * work for work in rough_works], self.further_levels)

    def narrowed(self, factor: float) -> Self:
        return self._replace(stretch=self.stretch / factor)

    def refined(self, doubts: Doubts, allowed: float) -> Self:
        """With the cure for the largest of the `doubts`, which should fall to `allowed`."""
        noise, levels, width = (float(np.max(each)) for each in doubts)
        if max(levels, width) < 2 * noise:
            boost = self.boost * float(np.clip(2 * (noise / allowed) ** 2, 3, 8))
            may_widen = width < noise / 2 and self.stretch >= 1
            stretch = min(1.5 * self.stretch, _MOST_STRETCH) if may_widen else self.stretch
            return self._replace(boost=boost, stretch=stretch)
        if levels > width:
            return self._replace(further_levels=self.further_levels + 1)
        return self.narrowed(2)
