# `make demo`: a digital option with and without path branching.
title: Digital option, Euler–Maruyama
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x <= 1}
scheme: euler
estimator: branching

compare:
  - {label: With branching, expect: {beta: [1.0, 1.45]}}
  - {label: Without branching, estimator: plain, expect: {beta: [0.35, 0.65]}}

estimate: {eps: 3e-4}
convergence: {max_level: 8, samples: 2e5}
expect: {value: 0.44038231}
quick: {estimate: {eps: 1e-3}, convergence: {samples: 5e4}}
