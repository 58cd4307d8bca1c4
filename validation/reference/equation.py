"""The equation of a spec: its start, its coefficients, its walls and its jumps."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from validation.reference.expressions import CLIP_ROOTS, Scope
from validation.reference.models import as_custom

# Gives each path a uniform number for the draw with this serial number.
Uniforms = Callable[[int], np.ndarray]


class Equation:
    """dx = drift dt + diffusion dW, where the components of W are independent."""

    def __init__(self, sde: dict, constants: Scope) -> None:
        custom = as_custom(sde, constants)
        self.starts = custom["state"]
        self.names = list(self.starts)
        self.scope = Scope(constants.constants, self.names)
        self.jumps = custom.get("jumps", [])
        self.is_stratonovich = custom.get("calculus") == "stratonovich"
        self.drifts = self._by_component(custom.get("drift", {}))
        self.entries = self._noise_entries(self._by_component(custom.get("diffusion", {})))
        self.noises = 1 + max((column for _, column, _ in self.entries), default=-1)
        self.mixing = self._mixing(custom.get("correlation", 0))
        self.has_roots = any(sign in str(self.entries) for sign in ("sqrt", "^", "**"))
        self.walls = {
            self.names.index(name): [constants.number(wall) for wall in pair]
            for name, pair in custom.get("reflect", {}).items()
        }

    def start(self, count: int, uniforms: Uniforms) -> np.ndarray:
        """Gives the starting state, with a row for each component and a column for each path."""
        blank = np.zeros((len(self.names), count))
        laws = _laws(uniforms)
        return np.array([self.scope.value(text, blank, 0, laws) for text in self.starts.values()])

    def drift(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Gives Itô's drift."""
        drift = np.zeros_like(x)
        for row, text in self.drifts.items():
            drift[row] = self.scope.value(text, x, t, {CLIP_ROOTS: True})
        if self.is_stratonovich:
            # Itô's drift has half the slope of each column of the diffusion along that column.
            nudge = 1e-6
            diffusion = self.diffusion(x, t)
            for k in range(self.noises):
                nudged = self.diffusion(x + nudge * diffusion[:, k], t)
                drift += (nudged[:, k] - diffusion[:, k]) / (2 * nudge)
        return drift

    def diffusion(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Gives an array whose axes are the component, the Brownian motion and the path."""
        diffusion = np.zeros((len(x), self.noises, x.shape[1]))
        for row, column, text in self.entries:
            size = self.scope.value(text, x, t, {CLIP_ROOTS: True})
            diffusion[row] += self.mixing[column][:, None] * size
        return diffusion

    def landing(self, jump: dict, x: np.ndarray, t: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        """Gives the state after a jump. All new values come from the state before it."""
        names = _laws(uniforms)
        for name, text in jump.get("draws", {}).items():
            names[name] = self.scope.value(text, x, t, names)
        landed = x.copy()
        for name, text in jump["update"].items():
            landed[self.names.index(name)] = self.scope.value(text, x, t, names)
        return self.within_walls(landed)

    def within_walls(self, x: np.ndarray) -> np.ndarray:
        """Puts whatever is past a wall onto the wall, in place."""
        for row, (low, high) in self.walls.items():
            x[row] = np.clip(x[row], low, high)
        return x

    def _by_component(self, entry: object) -> dict[int, object]:
        if not isinstance(entry, dict):
            return {0: entry}
        return {row: entry[name] for row, name in enumerate(self.names) if name in entry}

    @staticmethod
    def _noise_entries(rows: dict[int, object]) -> list[tuple[int, int, object]]:
        """Lists row, column and expression. Shared columns come before the components' own."""
        shared = max((len(row) for row in rows.values() if isinstance(row, list)), default=0)
        own_columns = itertools.count(shared)
        entries = []
        for row, entry in rows.items():
            if isinstance(entry, list):
                entries += [(row, column, text) for column, text in enumerate(entry)]
            else:
                entries.append((row, next(own_columns), entry))
        return entries

    def _mixing(self, correlation: object) -> np.ndarray:
        """Gives a square root of the correlation matrix, which may be singular."""
        if isinstance(correlation, list):
            matrix = np.array([[self.scope.number(cell) for cell in row] for row in correlation])
        else:
            matrix = np.full((self.noises, self.noises), self.scope.number(correlation))
            np.fill_diagonal(matrix, 1)
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _laws(uniforms: Uniforms) -> dict:
    """Gives the functions that draw. Each call takes the next uniform number."""
    serial = itertools.count()
    return {
        "normal": lambda mean, sd: mean + sd * ndtri(uniforms(next(serial))),
        "uniform": lambda low, high: low + (high - low) * uniforms(next(serial)),
        "exponential": lambda mean: -mean * np.log(uniforms(next(serial))),
    }
