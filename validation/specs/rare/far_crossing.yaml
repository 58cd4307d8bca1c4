sde: {model: ornstein_uhlenbeck, x0: 0, kappa: 1, theta: 0, sigma: 1}
payoff: {type: exit_cdf, domain: x < 2.5, at: [1]}
estimate: {eps: 4e-6}
expect: {value: 4.10922e-4}
