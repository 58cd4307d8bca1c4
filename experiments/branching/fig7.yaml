# Giles and Haji-Ali, Figure 7. The noise across this set's boundary vanishes at x1 = 0, so the
# theory does not apply: the kurtosis grows even with branching, and the rates are a little lower.
title: "Digital on Clark–Cameron, x2 ≥ 1"
sde: clark_cameron
payoff: {type: digital, set: x2 >= 1}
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
    expect: {beta: [0.8, 1.3], kurtosis_growth: [0.1, 0.8]}
  - label: Antithetic Milstein, without branching
    scheme: antithetic_milstein
    estimator: plain
    style: {colour: 2, line: dashed}
    convergence: {samples: 1e6}
    expect: {beta: [0.35, 0.65], kurtosis_growth: [0.35, 0.65]}
  - label: Antithetic Milstein, with branching
    scheme: antithetic_milstein
    style: {colour: 1, line: dashed}
    expect: {beta: [1.2, 1.7], kurtosis_growth: [0.1, 0.8]}

convergence: {max_level: 12, samples: 1e5}
complexity: {eps: [3.2e-3, 1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4], repeats: 2}
estimate: {eps: 3e-4}
expect: {value: 0.06338677}
figure: {axis: h, panels: [variance, total_work, kurtosis]}
quick:
  convergence: {max_level: 7, samples: 1e5}
  complexity: {eps: [3.2e-3, 1.6e-3, 8e-4], repeats: 1}
  estimate: {eps: 1e-3}
