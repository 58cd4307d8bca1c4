# Giles and Haji-Ali, Figure 6.
title: "Digital on Clark–Cameron, min(x1, x2) ≥ 1"
sde: clark_cameron
payoff: {type: digital, set: min(x) >= 1}
estimator: branching
levels: {h0: 0.5}

compare:
  - label: Euler, without branching
    scheme: euler
    estimator: plain
    style: {colour: 2}
    convergence: {samples: 1e6}
    expect: {beta: [0.35, 0.65], kurtosis_growth: [0.35, 0.65]}
  - label: Euler, with branching
    scheme: euler
    style: {colour: 1}
    expect: {beta: [1.0, 1.4], kurtosis_growth: [-0.2, 0.15]}
  - label: Antithetic Milstein, without branching
    scheme: antithetic_milstein
    estimator: plain
    style: {colour: 2, line: dashed}
    convergence: {samples: 1e6}
    expect: {beta: [0.35, 0.65], kurtosis_growth: [0.35, 0.65]}
  - label: Antithetic Milstein, with branching
    scheme: antithetic_milstein
    style: {colour: 1, line: dashed}
    expect: {beta: [1.3, 1.7], kurtosis_growth: [-0.2, 0.15]}

convergence: {max_level: 12, samples: 1e5}
complexity: {eps: [3.2e-3, 1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4], repeats: 3}
estimate: {eps: 3e-4}
expect: {value: 0.02151225}
figure: {axis: h, panels: [variance, work, kurtosis, total_work]}
quick:
  convergence: {max_level: 7, samples: 1e5}
  complexity: {eps: [3.2e-3, 1.6e-3, 8e-4], repeats: 1}
  estimate: {eps: 1e-3}
