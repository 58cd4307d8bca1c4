sde:
  model: custom
  state: {q: 0.6}
  drift: -0.4
  diffusion: 0.9
  reflect:
    q: [0, inf]
horizon: 1.7
payoff: {type: european, value: q}
derivative: sde.state.q
estimate: {eps: 0.004}
expect: {value: 0.2238025}
