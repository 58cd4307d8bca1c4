# Pays 1 when the price first reaches 100.
# Value: closed form.
sde: {model: gbm, x0: 90, mu: 0.04, sigma: 0.2}
horizon: 1
payoff: {type: feynman_kac, domain: x < 100, boundary: x >= 100, discount_rate: 0.04}
estimate: {eps: 1e-3}
expect: {value: 0.621327}
