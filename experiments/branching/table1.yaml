# Giles and Haji-Ali, Table 1. βd is the plain estimator's β. The tau sweeps give βc and p.
title: The three rates of a digital payoff
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x <= 1}
estimator: plain
levels: {h0: 0.5}

compare:
  - label: Euler
    scheme: euler
    expect: {beta: [0.35, 0.65], beta_c: [0.8, 1.2], p: [0.3, 0.7]}
  - label: Milstein
    scheme: milstein
    expect: {beta: [0.75, 1.25], beta_c: [1.7, 2.3], p: [0.3, 0.7]}
    tau_sweep: {endings: 64}
    quick: {convergence: {samples: 3e6}}
  - label: Antithetic Milstein (Clark–Cameron)
    sde: clark_cameron
    payoff: {set: min(x) >= 1}
    scheme: antithetic_milstein
    expect: {beta: [0.35, 0.65], beta_c: [1.6, 2.4], p: [1.2, 1.9]}
    tau_sweep: {endings: 128}

convergence: {max_level: 8, samples: 1e7}
tau_sweep: {from_level: 6, level: 9, samples: 2e5}
figure:
  axis: h
  panels:
    - {kind: variance, title: βd from the plain estimator's variance}
    - {kind: tau, title: βc and p for Euler, labels: Euler}
    - {kind: tau, title: βc and p for Milstein, labels: Milstein}
    - {kind: tau, title: βc and p for antithetic Milstein, labels: Antithetic Milstein (Clark–Cameron)}
quick: {convergence: {max_level: 7, samples: 3e5}, tau_sweep: {from_level: 5, level: 7, samples: 1e5}}
