sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2}
payoff: {type: digital, set: x > 3.3}
estimate: {eps: 3e-11}
expect: {value: 2.949213e-9}
