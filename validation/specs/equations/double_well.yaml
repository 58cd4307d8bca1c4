# Value: Crank-Nicolson PDE.
# Most work: 3e7
sde: {model: custom, state: {y: 0}, drift: {y: y - y^3}, diffusion: {y: 1}}
horizon: 5
payoff: {type: european, value: y^2}
estimate: {eps: 0.003}
expect: {value: 0.8934537}
