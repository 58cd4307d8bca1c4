# Three estimators for the same digital. No paper has this comparison; `auto` follows its result.
title: A digital on five assets by three estimators, Milstein
sde: {model: gbm, x0: 100, mu: 0.05, sigma: [0.2, 0.25, 0.3, 0.35, 0.4], correlation: 0.25}
payoff: {type: digital, set: mean(x) > 100, amount: 100, discount_rate: 0.05}
scheme: milstein

compare:
  - {label: plain, estimator: plain, expect: {beta: [0.75, 1.25]}, quick: {convergence: {samples: 5e5}}}
  - {label: conditional, estimator: conditional, expect: {beta: [1.25, 1.75]}}
  - {label: branching, estimator: branching, expect: {beta: [1.75, 2.25]}}

convergence: {max_level: 8, samples: 1e6}
complexity: {eps: [0.2, 0.1, 0.05, 0.02, 0.01], repeats: 3}
estimate: {eps: 0.02}
expect: {value: 53.3989, tolerance: 0.0001}
figure: {panels: [variance, work, kurtosis, total_work]}
quick:
  convergence: {max_level: 6, samples: 1e5}
  complexity: {eps: [0.2, 0.1, 0.05], repeats: 1}
  estimate: {eps: 0.05}
