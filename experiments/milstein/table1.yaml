# Giles, Debrabant and Rößler, Table 1: the variance's rate β for five payoffs and two schemes.
title: Variance rates for one asset
sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
levels: {h0: 1}

compare:
  - label: Vanilla, Euler
    payoff: &vanilla {type: vanilla, strike: 100, discount_rate: 0.05}
    scheme: euler
    estimator: plain
    style: {colour: 1}
    expect: {beta: [0.8, 1.2]}
  - label: Vanilla, Milstein
    payoff: *vanilla
    scheme: milstein
    estimator: plain
    style: {colour: 1, line: dashed}
    expect: {beta: [1.75, 2.25]}
  - label: Asian, Euler
    payoff: &asian {type: asian, strike: 100, discount_rate: 0.05}
    scheme: euler
    estimator: plain
    style: {colour: 2}
    expect: {beta: [0.8, 1.3]}
  - label: Asian, Milstein
    payoff: *asian
    scheme: milstein
    estimator: bridge
    style: {colour: 2, line: dashed}
    expect: {beta: [1.75, 2.25]}
  - label: Lookback, Euler
    payoff: &lookback {type: lookback, discount_rate: 0.05}
    scheme: euler
    estimator: plain
    style: {colour: 3}
    expect: {beta: [0.8, 1.2]}
  - label: Lookback, Milstein
    payoff: *lookback
    scheme: milstein
    estimator: bridge
    style: {colour: 3, line: dashed}
    expect: {beta: [1.75, 2.25]}
  - label: Barrier, Euler
    payoff: &barrier {type: barrier, strike: 100, barrier: 85, discount_rate: 0.05}
    scheme: euler
    estimator: plain
    style: {colour: 4}
    expect: {beta: [0.3, 0.7]}
  - label: Barrier, Milstein
    payoff: *barrier
    scheme: milstein
    estimator: bridge
    style: {colour: 4, line: dashed}
    expect: {beta: [1.25, 1.85]}
    # With a kurtosis in the thousands, fewer samples leave beta too noisy for its band.
    quick: {convergence: {max_level: 10, samples: 1e6}}
  - label: Digital, Euler
    payoff: &digital {type: digital, set: x > 100, amount: 100, discount_rate: 0.05}
    scheme: euler
    estimator: plain
    style: {colour: 5}
    expect: {beta: [0.3, 0.7]}
  - label: Digital, Milstein
    payoff: *digital
    scheme: milstein
    estimator: conditional
    style: {colour: 5, line: dashed}
    expect: {beta: [1.25, 1.75]}

convergence: {max_level: 10, samples: 1e6}
figure:
  panels:
    - kind: variance
      title: Euler–Maruyama, on the grid alone
      labels: ["Vanilla, Euler", "Asian, Euler", "Lookback, Euler", "Barrier, Euler", "Digital, Euler"]
    - kind: variance
      title: Milstein, with the paper's estimators
      labels:
        ["Vanilla, Milstein", "Asian, Milstein", "Lookback, Milstein", "Barrier, Milstein", "Digital, Milstein"]
quick: {convergence: {max_level: 9, samples: 1e5}}
