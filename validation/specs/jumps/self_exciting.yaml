sde:
  model: custom
  state: {n: 0, rate: 1.4}
  drift: {rate: 2*(1.4 - rate)}
  jumps: [{rate: rate, update: {n: n + 1, rate: rate + 1.2}}]
horizon: 5
payoff: {type: european, value: n}
estimate: {eps: 0.03}
expect: {value: 14.92308}
