"""Schemes with noise of their own, for one component with additive noise."""

import sympy

from mlmc_cli.plugin import Accuracy, Less, Scheme, register


@register
class WithArea(Scheme):
    """Platen's scheme. Its noise is the increment, and the mean of W over the step."""

    name = "with_area"

    def accuracy(self, sde):
        return Accuracy.FIRST

    def further_normals(self, sde):
        return 1

    def noise(self, stage, sde, role):
        increment, further = super().noise(stage, sde, role)
        return [increment, increment / 2 + further / sympy.sqrt(12)]

    def coarsened(self, stage, steps):
        increments = [increment for increment, _ in steps]
        means = [sum(increments[:n]) + mean for n, (_, mean) in enumerate(steps)]
        return [sum(increments), sum(means) / len(steps)]

    def step(self, sde, point, h, increments):
        (increment, mean), (x, *still) = increments, sde.state
        drift, noise = sde.drifts[x].xreplace(point), sde.rows[x][0]
        slope = sde.drifts[x].diff(x).xreplace(point)
        moved = (
            point[x] + drift * h + noise * increment + slope * h * (noise * mean + drift * h / 2)
        )
        return [moved, *(point[each] for each in still)]


@register
class CoinTosses(Scheme):
    """Euler's step with increments of ±√h. The normal behind each toss couples the levels."""

    name = "coin_tosses"

    def accuracy(self, sde):
        return Accuracy.HALF

    def noise(self, stage, sde, role):
        (normal,) = super().noise(stage, sde, role)
        return [2 * Less(0, normal) - 1, normal]

    def coarsened(self, stage, steps):
        total = stage.let(sum(normal for _, normal in steps))
        return [sympy.sqrt(len(steps)) * (2 * Less(0, total) - 1), total]

    def step(self, sde, point, h, increments):
        (x,) = sde.state
        return [point[x] + sde.drifts[x].xreplace(point) * h + sde.rows[x][0] * increments[0]]


@register
class Careless(CoinTosses):
    """A coarse step adds up two tosses, which is not the law of one."""

    name = "careless"
    coarsened = Scheme.coarsened
