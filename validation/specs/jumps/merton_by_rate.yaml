sde: {model: merton, x0: 100, mu: 0.03, sigma: 0.15, jump_rate: 0.4, jump_mean: -0.5, jump_sd: 0.4}
payoff: {type: vanilla, strike: 100, discount_rate: 0.03}
derivative: sde.jump_rate
estimate: {eps: 0.1}
expect: {value: 16.42642}
