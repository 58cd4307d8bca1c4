# Value: sine series.
sde: {model: gbm, x0: 1.30265, mu: 0.003033, sigma: 0.08925}
horizon: 1
payoff:
  type: feynman_kac
  domain: 1.1 < x < 1.5
  boundary: max(x - 1.31179, 0) * (1.1 < x < 1.5)
  discount_rate: 0.0033871
estimate: {eps: 1e-4}
expect: {value: 0.0226829}
