sde:
  model: custom
  state: {y: 9}
  drift: 2.3*(11+8*sin(2*pi*t)-y)
  diffusion: 3.1
horizon: 4
payoff: {type: digital, set: 7<y<10}
derivative: horizon
estimate: {eps: 0.005}
expect: {value: 0.1130316}
