"""A scheme with noise of its own: Platen's, which draws the area under each step's noise."""

import sympy

from mlmc_cli.plugin import Accuracy, Scheme, register


@register
class WithArea(Scheme):
    """For dx = −x dt + dW alone. The noise is the increment and the mean of W over the step."""

    name = "with_area"

    def accuracy(self, sde):
        return Accuracy.FIRST

    def further_normals(self, sde):
        return 1

    def noise(self, stage, sde, role):
        increment, further = super().noise(stage, sde, role)
        return [increment, increment / 2 + further / sympy.sqrt(12)]

    def coarsened(self, stage, steps):
        (first, first_mean), (second, second_mean) = steps
        return [first + second, (first_mean + first + second_mean) / 2]

    def step(self, sde, point, h, increments):
        increment, mean = increments
        return [point[sde.state[0]] * (1 - h + h * h / 2) + increment - h * mean]
