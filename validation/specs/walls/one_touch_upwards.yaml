sde: {model: gbm, x0: 90, mu: 0.04, sigma: 0.2}
payoff: {type: feynman_kac, domain: x < 100, boundary: 1, terminal: 0, discount_rate: 0.04}
estimate: {eps: 2e-4}
expect: {value: 0.621327}
