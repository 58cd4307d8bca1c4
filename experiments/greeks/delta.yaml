# Our own experiment. Each leaf's last step is in closed form, and then the path is differentiated.
title: A digital's delta on one asset
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x > 1}
derivative: sde.x0
scheme: milstein
levels: {h0: 0.5}

compare:
  - label: Without branching
    estimator: conditional
    style: {colour: 2}
    expect: {beta: [0.3, 0.7], kurtosis_growth: [0.3, 0.7]}
  - label: With branching
    estimator: branching
    style: {colour: 1}
    expect: {beta: [1.3, 1.7], kurtosis: [1, 30]}

convergence: {max_level: 10, samples: 2e5}
complexity: {eps: [4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4], repeats: 3}
estimate: {eps: 5e-4}
expect: {value: 1.972397}    # the lognormal density at 1
figure: {axis: h, panels: [variance, work, kurtosis, total_work]}
quick:
  convergence: {max_level: 8, samples: 5e4}
  complexity: {eps: [8e-3, 4e-3, 2e-3], repeats: 1}
