# A call on the larger of two prices. Backward induction on a grid gives the answer.
sde: {model: gbm, dimension: 2, x0: 100, mu: -0.05, sigma: 0.2}
horizon: 3
payoff: {type: vanilla, underlying: max(x), strike: 100, discount_rate: 0.05, exercise: 9}
estimate: {eps: 0.03}
expect: {value: 13.9018}
