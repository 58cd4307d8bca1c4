sde: {model: custom, state: {y: 0}, drift: 1000, diffusion: sqrt(10)}
payoff: {type: european, value: y}
statistics: [variance]
estimate: {eps: 0.02}
expect: {value: 10}
