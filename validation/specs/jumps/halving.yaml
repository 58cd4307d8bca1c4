sde:
  model: custom
  state: {u: 1}
  drift: u
  diffusion: u
  jumps: [{rate: 2, update: {u: u/2}}]
payoff: {type: european, value: u}
estimate: {eps: 2e-3}
expect: {value: 1}
