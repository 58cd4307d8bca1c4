parameters: {p: 0.37}
sde:
  model: custom
  state: {y: 'if(uniform(0,1)<p, 2.1, -0.9)'}
  drift: 0.7*(0.2-y)
  diffusion: 0.6
horizon: 1.3
payoff: {type: vanilla, strike: 0.5}
derivative: parameters.p
estimate: {eps: 0.002}
expect: {value: 0.4925904}
