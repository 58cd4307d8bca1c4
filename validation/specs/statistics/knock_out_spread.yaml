sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
payoff: {type: barrier, kind: down-and-out, strike: 80, barrier: 85}
statistics: [mean, sd]
estimate: {eps: 0.03}
expect: {value: [22.43458, 22.28762]}
