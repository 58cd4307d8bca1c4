sde: {model: brownian, dimension: 3}
payoff: {type: exit_time, domain: max(abs(x)) < 1}
estimate: {eps: 2e-4}
expect: {value: 0.435930}
