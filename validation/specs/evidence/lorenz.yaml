sde:
  model: custom
  state: {x: 1, y: 0, z: 0}
  drift: {x: 10*(y - x), y: x*(28 - z) - y, z: x*y - 8/3*z}
  diffusion: {x: 3, y: 3, z: 3}
horizon: 10
payoff: {type: european, value: z}
estimate: {eps: 0.08}
expect: {value: 24.302, tolerance: 0.015}
