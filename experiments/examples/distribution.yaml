# A distribution function and its density from one set of trees, each threshold within eps. The
# expected values are the lognormal law's.
title: The law of a geometric Brownian motion at T = 1
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff:
  type: cdf
  of: x
  at: [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6]

estimate: {eps: 2e-4}
expect:
  value: [0.003424, 0.026595, 0.102807, 0.249266, 0.440382, 0.627996, 0.776853, 0.877346,
          0.937283, 0.969763, 0.986097]
quick: {estimate: {eps: 1e-3}}
