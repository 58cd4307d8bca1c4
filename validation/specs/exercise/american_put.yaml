# An American put. A PDE gives the answer.
sde: {model: gbm, x0: 97, mu: 0.07, sigma: 0.31}
horizon: 0.7
payoff: {type: vanilla, side: put, strike: 103, discount_rate: 0.07, exercise: american}
estimate: {eps: 0.02}
expect: {value: 11.3821}
