sde:
  model: custom
  state: {P: 100, D: 0}
  jumps:
    - {rate: 0.001*P*(P - 1)/2, update: {P: P - 2, D: D + 1}}
    - {rate: 0.01*D, update: {P: P + 2, D: D - 1}}
horizon: 50
payoff: {type: european, value: D, times: [10, 25, 50]}
statistics: [mean, sd]
estimate: {eps: 0.01}
expect: {value: [23.892864, 32.556273, 35.728851, 2.755880, 2.482345, 2.394665]}
