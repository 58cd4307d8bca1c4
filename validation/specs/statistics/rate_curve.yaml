parameters: {a: 0.1, sigma: 0.005}
tables:
  zero: {file: rate_curve.csv}
sde:
  model: custom
  state: {y: 0, I: 0}
  drift: {y: sigma^2/(2*a)*(1 - exp(-2*a*t)) - a*y, I: y}
  diffusion: {y: sigma}
horizon: 20
payoff:
  type: path
  dates: 20
  memory: {total: 0}
  update: {total: total + 10*exp(-t*zero(t) - I)}
  value: total
estimate: {eps: 0.02}
expect: {value: 166.1065}
