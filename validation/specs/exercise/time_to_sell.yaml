# When to sell a reverting stock with a cost of keeping. A PDE gives the answer.
sde: {model: ornstein_uhlenbeck, x0: 0.2, kappa: 1.3, theta: 0.1, sigma: 0.8}
horizon: 3
payoff: {type: european, value: x1 - 0.15*t, discount_rate: 0.1, exercise: 24}
estimate: {eps: 0.003}
expect: {value: 0.300153}
