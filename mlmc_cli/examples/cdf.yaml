# A whole distribution function from one set of samples. The figure has the density, too.
title: Distribution of the better of two assets
sde: {model: gbm, x0: 1, mu: 0.05, sigma: [0.2, 0.3], correlation: 0.4}
payoff:
  type: cdf
  of: max(x)
  at: {from: 0.6, to: 2, count: 15}

estimate: {eps: 1e-3}   # for each threshold
