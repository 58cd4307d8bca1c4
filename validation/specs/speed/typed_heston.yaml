sde:
  model: custom
  state: {S: 100, v: 0.04}
  drift: {v: 0.5*(0.04 - v)}
  diffusion: {S: sqrt(v)*S, v: sqrt(v)}
  correlation: -0.9
horizon: 10
payoff: {type: vanilla, underlying: S, strike: 100}
estimate: {eps: 0.03}
expect: {value: 13.08467}
