# Giles and Haji-Ali, Figure 4.
title: Digital on geometric Brownian motion, d = 1
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x <= 1}
estimator: branching
levels: {h0: 0.5}

compare:
  - label: Euler, without branching
    scheme: euler
    estimator: plain
    style: {colour: 2}
    convergence: {samples: 2e6}
    expect: {beta: [0.35, 0.65], kurtosis_growth: [0.35, 0.65]}
  - label: Euler, with branching
    scheme: euler
    style: {colour: 1}
    expect: {beta: [1.0, 1.4], kurtosis_growth: [-0.2, 0.1]}
  - label: Milstein, without branching
    scheme: milstein
    estimator: plain
    style: {colour: 2, line: dashed}
    # On level 12, one sample in a million has a correction.
    convergence: {samples: [2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 2e7, 3e7]}
    expect: {beta: [0.75, 1.25], kurtosis_growth: [0.75, 1.25]}
    quick: {convergence: {samples: 3e6}}
  - label: Milstein, with branching
    scheme: milstein
    style: {colour: 1, line: dashed}
    expect: {beta: [1.75, 2.25], kurtosis_growth: [-0.2, 0.2]}

convergence: {max_level: 12, samples: 2e5}
complexity: {eps: [3.2e-3, 1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4], repeats: 4}
estimate: {eps: 2e-4}
expect: {value: 0.44038231}
figure: {axis: h, panels: [variance, work, kurtosis, total_work]}
quick:
  convergence: {max_level: 7, samples: 2e5}
  complexity: {eps: [3.2e-3, 1.6e-3, 8e-4], repeats: 1}
  estimate: {eps: 1e-3}
