version: 1
title: Formats, version 1
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x <= 1}
scheme: euler
estimator: branching
estimate: {eps: 0.02}
convergence: {max_level: 2, samples: 1000}
complexity: {eps: [0.05, 0.02]}
tau_sweep: {level: 2, samples: 1000}
paths: {level: 1}
