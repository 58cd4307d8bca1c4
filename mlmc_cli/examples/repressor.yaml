title: A gene that its own protein switches off
sde:
  model: custom
  state: {free: 1, bound: 0, protein: 0}
  reactions:
    free -> free + protein: 20
    protein -> 0: 0.3
    free + 2 protein <-> bound: [0.004, 0.4]
horizon: 11
payoff: {type: european, value: protein, times: {from: 1, to: 11, count: 6}}
statistics: [mean, sd]
estimate: {eps: 0.08}
expect:                        # by the master equation
  value: [16.067, 20.642, 18.318, 17.515, 17.301, 17.256,
          4.5813, 8.99, 9.0167, 9.2951, 9.4578, 9.5153]
