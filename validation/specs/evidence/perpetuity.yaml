sde: {model: gbm, x0: 1, mu: 0.045, sigma: 0.03}
horizon: inf
payoff: {type: feynman_kac, domain: x>0.4, source: x, discount_rate: 0.05}
estimate: {eps: 2}
expect: {value: 200.0}
