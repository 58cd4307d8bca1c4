# The speed of branching, η, with forks moved to the grid and with forks at their exact times.
# At η = 1 every fork is on the grid, so the two agree.
title: The choice of η, Euler–Maruyama
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x <= 1}
scheme: euler
estimator: branching
levels: {h0: 0.5}

compare:
  - {label: "η = 4/5, round", estimator: {eta: 4/5}, style: {colour: 3}}
  - {label: "η = 4/5, exact", estimator: {eta: 4/5, align: exact}, style: {colour: 3, line: dashed}}
  - {label: "η = 1, round", estimator: {eta: 1}, style: {colour: 1}}
  - {label: "η = 1, exact", estimator: {eta: 1, align: exact}, style: {colour: 1, line: dashed}}
  - {label: "η = 4/3, round", estimator: {eta: 4/3}, style: {colour: 2}}
  - {label: "η = 4/3, exact", estimator: {eta: 4/3, align: exact}, style: {colour: 2, line: dashed}}

convergence: {max_level: 10, samples: 1e5}
complexity: {eps: [3.2e-3, 1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4], repeats: 3}
estimate: {eps: 3e-4}
expect: {value: 0.44038231, beta: [0.85, 1.5]}
figure: {axis: h, panels: [variance, work, mean, total_work]}
quick:
  convergence: {max_level: 7, samples: 2e4}
  complexity: {eps: [3.2e-3, 1.6e-3, 8e-4], repeats: 1}
  estimate: {eps: 1e-3}
