title: A put under crashes
parameters: {crashes: 0.6}
tables: {rate: {points: [0, 1], values: [0.02, 0.04]}}
sde:
  model: custom
  state: {y: 100}
  drift: rate(t)*y
  diffusion: 0.2*y
  jumps: [{rate: crashes, update: {y: 0.8*y}}]
horizon: 0.7
payoff: {type: european, value: {put: 'max(95 - y, 0)', price: y}, times: 2}
statistics: [mean, sd]
estimate: {eps: 0.3}
convergence: {max_level: 3, samples: 2000}
greeks: {by: [sde.state.y], rtol: 0.2}
sweep: {parameters.crashes: [0.3, 0.6]}
