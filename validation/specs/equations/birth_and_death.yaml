# Value: the drift is linear.
sde:
  model: custom
  parameters: {p: 1, d: 1}
  state: {X: 1}
  drift: {X: p - d*X}
  diffusion: {X: [sqrt(p), -sqrt(d*X)]}
horizon: 10
payoff: {type: european, value: X}
estimate: {eps: 5e-3}
expect: {value: 1}
