"""The fluctuations that the noise gives the modes which are faster than a step."""

import math

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.hierarchies.sde.analysis.damping.modes import Modes

_DIRECTIONS = 6
_FILTER_ORDER = 4
# The midpoint rule for a normal number. A fast mode visits its far tails within any slow time.
_NODES = np.arange(-6.75, 7, 0.5)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_OUTWARDS = np.geomspace(0.5, 500, 60)  # standard deviations, in search of a well's edge
_RARE_ESCAPE = 1e-6  # a chance within the horizon


class Fluctuations:
    """At each point they are normal, with the covariance C that solves J·C + C·Jᵀ + F·Q·Fᵀ = 0.

    Q is that of the noise, and F = (I − (I − h·J)⁻¹)⁴ passes the modes with h·|λ| ≫ 1 alone.
    """

    def __init__(self, modes: Modes, step: float) -> None:
        from scipy.linalg import solve_continuous_lyapunov

        sde, identity = modes.sde, np.eye(len(modes.states))
        self._modes, self._step = modes, step
        self._resolvents = np.linalg.inv(identity - step * modes.decaying)
        loadings = np.zeros((len(modes.times), len(identity), sde.noise.count))
        for number, row in enumerate(sde.rows.values()):
            for k, coefficient in row.items():
                loadings[:, number, k] = np.nan_to_num(modes.values(coefficient, modes.states))
        loadings = np.linalg.matrix_power(identity - self._resolvents, _FILTER_ORDER) @ loadings
        generator, moves = np.random.default_rng(0), []
        for jacobian, own in zip(modes.decaying, loadings, strict=True):
            covariance = solve_continuous_lyapunov(jacobian, -own @ sde.noise.matrix @ own.T)
            variances, axes = np.linalg.eigh(covariance)
            signs = generator.choice([-1, 1], (len(identity), _DIRECTIONS))
            moves.append(axes * np.sqrt(np.maximum(variances, 0)) @ signs)
        # By component, direction and point. Times a normal number, they have the covariance C.
        self._moves = np.transpose(moves, (1, 2, 0))

    def _moved(self, distances: Array) -> Array:
        """The states by component, distance, direction and point."""
        return self._modes.states[:, None, None] + distances[:, None, None] * self._moves[:, None]

    @property
    def reach(self) -> Array:
        """How far they take each component, at each point."""
        return _NODES[-1] * np.abs(self._moves).mean(axis=1)

    def in_spreads(self, expression: Expr) -> float:
        """How far they move an expression, over its spread among the survey's paths."""
        modes = self._modes
        still = modes.values(expression, modes.states)
        changes = np.nan_to_num(modes.values(expression, self._moved(_NODES)) - still)
        change = math.sqrt(_WEIGHTS @ (changes**2).mean(axis=(1, 2)))
        spreads = np.nan_to_num(np.nanstd(modes.survey.values(expression), axis=1))
        spread = spreads @ modes.going / (modes.going.sum() or 1)
        return (change / spread if spread else math.inf) if change else 0.0

    def pushes(self) -> Array:
        """How far each component drifts, because its drift is curved over the fluctuations."""
        gains = np.tensordot(self._gains(_NODES).mean(axis=2), _WEIGHTS, (1, 0))
        return np.abs(np.linalg.solve(self._modes.decaying, gains.T[..., None])[..., 0]).mean(
            axis=0
        )

    def _gains(self, distances: Array) -> Array:
        modes = self._modes
        still = modes.drifts(modes.states)[:, None, None]
        return np.nan_to_num(modes.drifts(self._moved(distances)) - still, posinf=0, neginf=0)

    def may_escape(self) -> bool:
        """Whether they may carry a fast mode over the edge of its well, and into another.

        At z standard deviations, let the pull back be the share ρ of the linear one. By Kramers'
        law, an edge at which ρ turns negative is passed at about the rate |λ|·exp(−∫ ρ·z dz).
        """
        tries = max(self._modes.fastest * self._modes.duration, 1)
        for side in 1, -1:
            gains = self._gains(side * _OUTWARDS)
            back = -self._step * np.einsum("pij,jzdp->izdp", self._resolvents, gains)
            pulls = side * (back * self._moves[:, None]).sum(axis=0) / (self._moves**2).sum(axis=0)
            energies = np.cumsum(pulls * np.diff(_OUTWARDS, prepend=0)[:, None, None], axis=0)
            is_fast = pulls[0] > _OUTWARDS[0] / 2  # a slow mode is hardly pulled back in one step
            if (is_fast & (pulls < 0) & (energies < math.log(tries / _RARE_ESCAPE))).any():
                return True
        return False
