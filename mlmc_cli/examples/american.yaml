title: An American put
sde: {model: gbm, x0: 95, mu: 0.05, sigma: 0.25}
payoff: {type: vanilla, side: put, strike: 100, discount_rate: 0.05, exercise: american}
estimate: {eps: 0.03}
expect: {value: 10.2541}       # by finite differences
