"""One sample's paths, point by point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmc_cli.engine.kernel import Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import Symbol
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Stretch
from mlmc_cli.paths.stepper import Course, Increments, Stepper
from mlmc_cli.paths.tree import Fork, Tree


def record(paths: Stepper, stage: Stage, course: Course) -> list[Symbol]:
    """Keep the states that the fine path passes within a stage."""
    kept = []
    for number, point in enumerate(course.points[1:]):
        variables = paths.variables(f"passed{number}_")
        stage.update(variables, paths.state_at(point))
        kept += variables
    return kept


class _RecordingTree(Tree):
    def move(self, stage: Stage, increments: Increments | None) -> Stage:
        fine, _ = self.paths.advance(stage, increments)
        self.passed = record(self.paths, stage, fine[0])
        return stage


def draw_tree(
    setup: Setup, level: int, forks: Sequence[Fork], stream: np.random.Generator
) -> list[Stretch]:
    setup = replace(setup, follows_dates=False)
    paths = Stepper(setup, setup.substeps(level))
    tree = _RecordingTree(paths)
    legs = [paths.leg(paths.start(), level), *tree.legs(level, forks)]
    route = NumpyRoute(
        Plan(legs, [*paths.fine[0], *tree.passed, *(x for state in paths.coarse for x in state)])
    )
    h, origin = setup.h(level), (0.0, list(paths.sde.start.values()))

    names = ["fine", "coarse"][: 1 + len(paths.coarse)]
    branches = [[Stretch(name, 0, None, [origin]) for name in names]]
    branch_of_leg = {0: 0}
    for number, repeat, outputs in route.trace(stream):
        leg, branch = legs[number], branch_of_leg[number - 1 if number and not repeat else number]
        now, *states = np.reshape(outputs, (-1, len(paths.sde.state))).tolist()
        if not number:
            origin[1][:] = now  # the start may be random
        if leg.copies > 1 and not repeat:
            parents, branch = branches[branch], len(branches)
            branches.append([Stretch(p.path, branch, p.branch, p.points[-1:]) for p in parents])
        branch_of_leg[number] = branch
        if leg.steps:
            first = round(leg.time / h) + repeat * leg.steps
            fine, *coarse = branches[branch]
            fine.points.extend(((first + j + 1) * h, states[j]) for j in range(leg.steps))
            for stretch in coarse:
                stretch.points.append(((first + leg.steps) * h, states[-1]))
    return [stretch for branch in branches for stretch in branch]
