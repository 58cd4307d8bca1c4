sde: {model: brownian, x0: 0, mu: 68.2, sigma: 1.9}
horizon: 7.3
payoff: {type: digital, set: 495<x<510}
derivative: sde.mu
estimate: {eps: 0.002}
expect: {value: 0.451129}
