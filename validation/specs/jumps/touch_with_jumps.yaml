sde:
  model: brownian
  mu: 0.05
  sigma: 0.2
  jumps:
    - {rate: 1.2, update: {x1: x1 + exponential(0.1)}}
    - {rate: 1.8, update: {x1: x1 - exponential(0.2)}}
horizon: inf
payoff: {type: feynman_kac, domain: x1 < 0.3, boundary: 1, discount_rate: 0.5}
estimate: {eps: 1e-3}
expect: {value: 0.251633}
