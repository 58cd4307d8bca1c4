sde: {model: brownian, x0: 0, mu: 2*pi*60, sigma: 0.3}
horizon: 1
payoff: {type: path, value: integral(cos(x)^2)}
estimate: {eps: 0.002}
expect: {value: 0.5}
