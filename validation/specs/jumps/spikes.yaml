sde:
  model: custom
  state: {v: 0, n: 0}
  drift: {v: 1.1 - v}
  diffusion: {v: 0.3}
  jumps: [{when: v >= 1, update: {v: 0, n: n + 1}}]
horizon: 10
payoff: {type: european, value: n}
estimate: {eps: 5e-3}
expect: {value: 5.15218}
