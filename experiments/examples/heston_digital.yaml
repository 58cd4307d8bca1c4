# Only the equation and the payoff are given. The noise does not commute, so `auto` picks the
# antithetic Milstein scheme with branching. The expected value is from the characteristic function.
title: Heston digital
sde: {model: heston, s0: 100, v0: 0.04, mu: 0.05, kappa: 5, theta: 0.04, xi: 0.25, rho: -0.5}
payoff: {type: digital, set: s > 100}

estimate: {eps: 2e-4}
expect: {value: 0.57940683}
quick: {estimate: {eps: 1e-3}}
