"""Darcy flow across a unit square of rock, whose permeability is a lognormal random field."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

Array = NDArray[np.float64]
# The field's 36 cosine modes, with the longest first, since Sobol points serve those best.
MODES = np.array(sorted(np.ndindex(6, 6), key=lambda mode: np.hypot(*mode)))


def log_flow(z: Array, cells: int, mean: float, sigma: float) -> float:
    """The logarithm of the flow under a unit drop in pressure, by finite volumes."""
    waves = np.cos(np.pi * MODES[:, :, None] * (np.arange(cells) + 0.5) / cells)
    sizes = sigma * z / (1 + (MODES**2).sum(axis=1) / 4)
    k = np.exp(mean + np.einsum("m,mx,my->xy", sizes, waves[:, 0], waves[:, 1]))
    # Neighbouring cells conduct with the harmonic mean of their permeabilities.
    along, across, own = 2 / (1 / k[1:] + 1 / k[:-1]), np.zeros_like(k), np.zeros_like(k)
    across[:, :-1] = 2 / (1 / k[:, 1:] + 1 / k[:, :-1])
    own[1:] += along
    own[:-1] += along
    own += across + np.roll(across, 1, axis=1)
    own[[0, -1]] += 2 * k[[0, -1]]
    bands = [-along.ravel(), -across.ravel()[:-1]]
    matrix = sparse.diags([*bands, own.ravel(), *bands], [-cells, -1, 0, cells, 1], format="csc")
    inflow = np.zeros_like(k)
    inflow[0] = 2 * k[0]
    pressure = spsolve(matrix, inflow.ravel())
    return float(np.log(2 * k[-1] @ pressure[-cells:]))


def flow(level: int, z: Array, mean: float, sigma: float) -> tuple[list[float], list[float], int]:
    cells = 4 * 2**level
    fine = [log_flow(row, cells, mean, sigma) for row in z]
    coarse = [log_flow(row, cells // 2, mean, sigma) for row in z] if level else []
    return fine, coarse, 100 + cells**2
