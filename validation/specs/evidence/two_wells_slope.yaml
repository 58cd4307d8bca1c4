sde: {model: custom, state: {y: 0.1}, drift: 4*y - 4*y^3, diffusion: 0.6}
horizon: 6
payoff: {type: european, value: y}
derivative: sde.state.y
estimate: {eps: 0.03}
expect: {value: 2.99132}
