sde: {model: brownian, x0: 0, mu: 13, sigma: 0.6}
horizon: 6
payoff: {type: path, value: integral(exp(-(x-23.7)^2/(2*0.5^2)))}
estimate: {eps: 0.001}
expect: {value: 0.09640878}
