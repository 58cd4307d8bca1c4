parameters: {s: 6}
sde: {model: ornstein_uhlenbeck, x0: 0, kappa: 1, theta: 0, sigma: s*sqrt(2/(1-exp(-2)))}
payoff: {type: european, value: exp(x - s^2/2)}
estimate: {eps: 0.01}
expect: {value: 1}
