sde:
  model: custom
  state: {s: 100}
  drift: 0
  diffusion: (0.18+0.3*(1+tanh((t-0.74)/0.002))/2)*s
horizon: 1
payoff: {type: vanilla, strike: 105}
estimate: {eps: 0.01}
expect: {value: 9.461443}
