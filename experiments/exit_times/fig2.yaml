# Giles and Bernal, Figure 2. The single-level curves are those of the fine path without the shift.
title: Exit time from a cube, level by level
sde: {model: brownian, dimension: 3}
payoff: {type: exit_time, domain: max(abs(x)) < 1}
scheme: euler
levels: {h0: 0.1, refinement: 4}

compare:
  - label: Plain
    estimator: plain
    style: {colour: 2}
    expect: {alpha: [0.4, 0.65], beta: [0.35, 0.65], kurtosis_growth: [0.35, 0.65]}
  - label: Splitting
    estimator: {type: splitting, boundary_shift: false}
    style: {colour: 3, line: dashdot}
    expect: {alpha: [0.4, 0.65], beta: [0.8, 1.15], kurtosis: [5, 25]}
  - label: Splitting and shift
    estimator: splitting
    style: {colour: 1, line: dotted}
    expect: {alpha: [0.8, 1.2], beta: [0.8, 1.15], kurtosis: [5, 25]}

convergence: {samples: [1e7, 1e7, 1e7, 1e7, 4e6, 1e6]}
figure:
  panels:
    - {kind: variance, single_level: Plain}
    - {kind: mean, single_level: Plain}
    - {kind: normalised_work, single_level: Plain}
    - kurtosis
quick: {convergence: {samples: [3e5, 3e5, 3e5, 3e5]}}
