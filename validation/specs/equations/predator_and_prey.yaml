# Value: a separate simulation with a splitting scheme.
# Most work: 5e9
sde:
  model: custom
  state: {x: 1, y: 1}
  drift: {x: 1.5*x - x*y, y: x*y - 3*y}
  diffusion: {x: 0.1*x, y: 0.1*y}
horizon: 10
payoff: {type: european, value: x}
estimate: {eps: 5e-3}
expect: {value: 1.1733, tolerance: 0.001}
