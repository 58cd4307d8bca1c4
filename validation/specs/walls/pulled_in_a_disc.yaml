sde: {model: custom, state: {a: 0.3, b: 0}, drift: {a: -a, b: -b}, diffusion: {a: 1, b: 1}}
payoff: {type: exit_time, domain: a^2 + b^2 < 1}
estimate: {eps: 5e-4}
expect: {value: 0.527189}
