sde: {model: custom, state: {y: -1}, drift: y - y^3 + 0.1, diffusion: 0.7}
payoff: {type: stationary, value: y}
estimate: {eps: 5e-3}
expect: {value: 0.328846}
