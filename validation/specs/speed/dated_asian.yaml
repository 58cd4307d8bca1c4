# The race with QuantLib's Sobol engine.
# Value: Gauss-Hermite quadrature.
sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
payoff: {type: asian, strike: 100, dates: 5, discount_rate: 0.05}
estimate: {eps: 1e-4}
expect: {value: 6.704721}
