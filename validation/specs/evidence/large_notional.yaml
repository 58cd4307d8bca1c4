sde: {model: gbm, x0: 100, mu: 0.03, sigma: 0.23}
horizon: 1
payoff:
  type: path
  dates: 12
  memory: {prev: x, worst: 1}
  update: {prev: x, worst: 'min(worst,x/prev)'}
  value: 1e6*(worst<0.75)
estimate: {eps: 5}
expect: {value: 86.53298}
