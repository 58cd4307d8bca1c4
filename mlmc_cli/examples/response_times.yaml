# Evidence drifts until it reaches a bound. When is the upper answer given?
title: Response times in a drift-diffusion model
sde: {model: brownian, mu: 1, sigma: 1}
horizon: 2
payoff:
  type: exit_cdf
  domain: -1 < x < 1
  where: x >= 1               # count the upper bound alone
  at: [0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 2]
estimate: {eps: 1e-3}
expect:                       # by a sine series
  value: [0.0041, 0.0251, 0.0638, 0.1127, 0.1657, 0.2706, 0.3649, 0.4462, 0.5732, 0.6633, 0.7398, 0.7894, 0.8424]
