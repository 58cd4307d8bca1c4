# The same, told by the time.
# Value: quadrature.
sde: {model: gbm, x0: 90, mu: 0.04, sigma: 0.2}
horizon: 0.9
payoff: {type: feynman_kac, domain: x < 100, boundary: t < 0.9, discount_rate: 0.04}
estimate: {eps: 1e-3}
expect: {value: 0.60149}
