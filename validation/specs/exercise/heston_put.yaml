# A Bermudan put with stochastic volatility. QuantLib's finite differences give the answer.
sde: {model: heston, s0: 100, v0: 0.04, mu: 0.05, kappa: 1.5, theta: 0.06, xi: 0.7, rho: -0.7}
payoff: {type: vanilla, side: put, strike: 105, discount_rate: 0.05, exercise: 12}
estimate: {eps: 0.02}
expect: {value: 8.158, tolerance: 0.004}
