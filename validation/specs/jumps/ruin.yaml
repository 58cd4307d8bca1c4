sde:
  model: custom
  state: {U: 3}
  drift: 1.3
  jumps: [{rate: 1, update: {U: U - exponential(1)}}]
horizon: inf
payoff: {type: feynman_kac, domain: U > 0, boundary: 1, discount_rate: 0.05}
estimate: {eps: 1e-3}
expect: {value: 0.266752}
