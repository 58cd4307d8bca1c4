# A whole distribution function from one set of samples. The figure has the density, too.
title: Distribution of the better of two assets
sde: {model: gbm, x0: 1, mu: 0.05, sigma: [0.2, 0.3], correlation: 0.4}
payoff:
  type: cdf
  of: max(x)
  at: [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0]

estimate: {eps: 1e-3}   # for each threshold
