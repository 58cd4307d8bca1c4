# A digital under stochastic volatility. Its noise does not commute, so `auto` picks the
# antithetic Milstein scheme with branching.
title: Heston digital
sde: {model: heston, s0: 100, v0: 0.04, mu: 0.05, kappa: 5, theta: 0.04, xi: 0.25, rho: -0.5}
payoff:
  type: digital
  set: s > 100          # the state is s and v

estimate: {eps: 1e-3}
