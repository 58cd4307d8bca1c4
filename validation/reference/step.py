"""One step of Euler's scheme, and what the path did within it.

A test at the grid's times alone would miss excursions, with a bias of order √h. With frozen
coefficients the path between two times is a Brownian bridge, whose highest point has a known law.
Drawing that point leaves a bias of order h in extremes, barriers, exits, walls and thresholds.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from validation.reference.equation import Equation
from validation.reference.faces import Face, alternatives

# A path stops this share of a step beyond a face, so that a payoff sees the limit from outside.
JUST_BEYOND = 1e-9
TINY = 1e-100


class Step:
    """Takes each path from the state `x` at time `t`, over its own duration `h`."""

    def __init__(
        self,
        equation: Equation,
        x: np.ndarray,
        t: np.ndarray,
        h: np.ndarray,
        dw: np.ndarray,
        uniforms: Callable[[str], np.ndarray],
    ) -> None:
        self.equation = equation
        self.value = equation.scope.value
        self.x = x
        self.t = t
        self.h = h
        self.dw = dw
        self.uniforms = uniforms
        # The middle of a step is never on a table's point, where a coefficient may change.
        self.drift = equation.drift(x, t + h / 2)
        self.diffusion = equation.diffusion(x, t + h / 2)
        self.is_whole = np.ones(len(t), dtype=bool)
        self._exponential: np.ndarray | None = None
        self._crossings: dict[Face, np.ndarray] = {}
        self.end = x + self.drift * h + _apply(self.diffusion, dw)
        self._reflect()
        if equation.has_roots:
            self._absorb()

    @property
    def end_time(self) -> np.ndarray:
        """The time just before the step ends. A change at the end itself is a date's business."""
        return self.t + self.h * (1 - JUST_BEYOND)

    def highest(self, text: str) -> np.ndarray:
        """Draws the highest value that an expression takes during the step."""
        first = self.value(text, self.x, self.t)
        last = self.value(text, self.end, self.end_time)
        higher = np.maximum(first, last)
        if not self.equation.noises:
            return higher
        loading = self._loading(text, first)
        variance = (loading**2).sum(axis=0)
        excess = (self._bridge_peak(first, last, variance) - higher) * self.is_whole
        # The expression is read at a state, so that it cannot pass a wall or its own range.
        peak = np.where(last > first, self.end, self.x)
        peak += _apply(self.diffusion, loading * (excess / (variance + TINY)))
        peak_time = np.where(last > first, self.end_time, self.t)
        return np.fmax(higher, self.value(text, self.equation.within_walls(peak), peak_time))

    def first_share(self, condition: str) -> np.ndarray:
        """Draws the share of the step after which a condition first holds, or else infinity."""
        lists = alternatives(condition)
        shares = [np.max([self._crossing(face) for face in faces], axis=0) for faces in lists]
        return np.min(shares, axis=0)

    def cut(self, share: np.ndarray) -> None:
        """Ends the step early where `share` is finite, on the face that was met there."""
        self.is_whole = np.isinf(share)
        cut = np.flatnonzero(~self.is_whole)
        if not len(cut):
            return
        typical = np.sqrt(self.h)
        kept = np.where(self.is_whole, 1, share)
        self.h = self.h * kept
        self.dw = self.dw * kept
        self._move(cut)
        for face, crossing in self._crossings.items():
            met = cut[(crossing[cut] == share[cut]) & (share[cut] > 0)]
            if len(met) and self.equation.noises:
                self._move_onto(face, met, typical[met])

    def _crossing(self, face: Face) -> np.ndarray:
        """Draws the share of the step after which one comparison first holds."""
        if face in self._crossings:
            return self._crossings[face]
        first = self.value(face.margin, self.x, self.t)
        share = np.where(face.holds(first), 0, np.inf)
        met = np.flatnonzero(face.holds(self.highest(face.margin)) & (share > 0))
        self._crossings[face] = share
        if not len(met):
            return share
        last = self.value(face.margin, self.end[:, met], self.end_time[met])
        before = np.abs(first[met]) + TINY
        after = np.abs(last) + TINY
        variance = (self._loading(face.margin, first[met], met) ** 2).sum(axis=0) * self.h[met]
        # A bridge's time before its first passage, over the time after it, is inverse Gaussian.
        # This is the draw of Michael, Schucany and Haas. With no noise it is linear interpolation.
        w = ndtri(self.uniforms("passage")[met]) ** 2 * variance / (2 * before * after)
        root = 1 + w + np.sqrt(w) * np.sqrt(w + 2)
        is_early = self.uniforms("root")[met] < root / (1 + root)
        odds = before / after * np.where(is_early, 1 / root, root)
        share[met] = np.minimum(odds / (1 + odds) + JUST_BEYOND, 1)
        return share

    def _move_onto(self, face: Face, met: np.ndarray, typical: np.ndarray) -> None:
        """Changes the noise that the paths have used, by Newton's method, to end on the face."""
        first = self.value(face.margin, self.x[:, met], self.t[met])
        loading = self._loading(face.margin, first, met)
        volatility = np.sqrt((loading**2).sum(axis=0)) + TINY
        # The limit keeps a path in place where the noise hardly acts across the face.
        limit = 5 * typical
        for _ in range(4):
            margin = self.value(face.margin, self.end[:, met], self.end_time[met])
            distance = np.clip(JUST_BEYOND * typical - margin / volatility, -limit, limit)
            self.dw[:, met] += loading / volatility * distance
            self._move(met)

    def _move(self, chosen: np.ndarray) -> None:
        flow = self.drift[:, chosen] * self.h[chosen]
        shake = _apply(self.diffusion[..., chosen], self.dw[:, chosen])
        self.end[:, chosen] = self.equation.within_walls(self.x[:, chosen] + flow + shake)

    def _loading(
        self, text: str, first: np.ndarray, chosen: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Gives how much an expression moves for a unit of each Brownian motion."""
        nudge = 1e-6
        loading = np.empty((self.equation.noises, len(first)))
        for k in range(self.equation.noises):
            nudged = self.x[:, chosen] + nudge * self.diffusion[:, k][:, chosen]
            loading[k] = (self.value(text, nudged, self.t[chosen]) - first) / nudge
        return loading

    def _bridge_peak(self, first: np.ndarray, last: np.ndarray, variance: np.ndarray) -> np.ndarray:
        # All peaks share one draw, so that a path's highest point agrees with what it has hit.
        if self._exponential is None:
            self._exponential = -np.log(self.uniforms("peak"))
        reach = np.sqrt((last - first) ** 2 + 2 * variance * self.h * self._exponential)
        return (first + last + reach) / 2

    def _reflect(self) -> None:
        """Pushes each path back by as much as its bridge went past a wall."""
        for row, (low, high) in self.equation.walls.items():
            variance = (self.diffusion[row] ** 2).sum(axis=0)
            top = self._bridge_peak(self.x[row], self.end[row], variance)
            bottom = self.x[row] + self.end[row] - top
            self.end[row] += np.maximum(low - bottom, 0) - np.maximum(top - high, 0)
        self.equation.within_walls(self.end)

    def _absorb(self) -> None:
        """Keeps a component at 0 if its drift and its noise both vanish there."""
        for row in range(len(self.x)):
            crossed = np.flatnonzero((self.end[row] < 0) & (self.x[row] >= 0))
            if not len(crossed):
                continue
            at_zero = self.end[:, crossed]
            at_zero[row] = 0
            is_still = self.equation.drift(at_zero, self.t[crossed])[row] == 0
            is_quiet = ~self.equation.diffusion(at_zero, self.t[crossed])[row].any(axis=0)
            self.end[row, crossed[is_still & is_quiet]] = 0


def _apply(diffusion: np.ndarray, dw: np.ndarray) -> np.ndarray:
    """Multiplies each path's matrix by its vector."""
    return np.einsum("ikp,kp->ip", diffusion, dw)
