# Value: quadrature.
sde:
  model: custom
  parameters: {D: 0.1}
  state: {x: -1}
  drift: {x: x - x^3}
  diffusion: {x: sqrt(2*D)}
payoff: {type: exit_time, domain: x < 1}
horizon: inf
estimate: {eps: 0.5}
expect: {value: 66.2686}
