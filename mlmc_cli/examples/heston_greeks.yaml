# A call under stochastic volatility. `mlmc greeks` gives its derivative by every number.
title: A Heston call and its Greeks
parameters: {r: 0.03}
sde: {model: heston, s0: 100, v0: 0.04, mu: r, kappa: 1.5, theta: 0.04, xi: 0.3, rho: -0.7}
payoff: {type: vanilla, strike: 100, discount_rate: r}
estimate: {eps: 5e-3}
expect: {value: 9.19332}     # by a Fourier integral
