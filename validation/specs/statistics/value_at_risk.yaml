sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.25}
horizon: 30/365
payoff: {type: european, value: 100 - x}
statistics: [quantile(0.99), shortfall(0.99)]
estimate: {eps: 0.01}
expect: {value: [15.22714, 17.24091]}
