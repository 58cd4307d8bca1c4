title: An insurer's ruin
sde:
  model: custom
  state: {reserve: 3}
  drift: 1.3
  jumps: [{rate: 1, update: {reserve: reserve - exponential(1)}}]
horizon: inf
payoff: {type: feynman_kac, domain: reserve > 0, boundary: 1, discount_rate: 0.05}
estimate: {eps: 0.003}
sweep: {sde.state.reserve: [1, 2, 3, 5, 7, 10]}
expect:                        # by Gerber and Shiu's formula for exponential claims
  value: 0.266752
  sweep: [0.5004, 0.3654, 0.2668, 0.1422, 0.07579, 0.0295]
