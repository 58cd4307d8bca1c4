# Giles and Haji-Ali, Figure 1: a tree with three rounds of forks, and its eight Brownian paths.
title: One branching sample, with 16 steps
sde: brownian
payoff: {type: digital, set: x <= 1}
scheme: euler
estimator: branching
levels: {h0: 0.5}

paths: {level: 3}
figure:
  panels: [{kind: tree, title: The tree}, {kind: paths, title: Its Brownian paths}]
estimate: {eps: 1e-3}
expect: {value: 0.84134475}
