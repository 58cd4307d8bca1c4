# Andersen's case I, the race with QuantLib's QE scheme.
# Value: Fourier integral.
sde: {model: heston, s0: 100, v0: 0.04, mu: 0, kappa: 0.5, theta: 0.04, xi: 1, rho: -0.9}
horizon: 10
payoff: {type: vanilla, strike: 100, discount_rate: 0}
estimate: {eps: 0.03}
expect: {value: 13.08467}
