parameters: {a: 0.1, sigma: 0.1, f: 0.05}
sde:
  model: custom
  state: {r: f}
  drift: a*f + sigma^2/(2*a)*(1 - exp(-2*a*t)) - a*r
  diffusion: sigma
horizon: 60
payoff: {type: path, value: exp(-integral(r))}
estimate: {eps: 5e-4}
expect: {value: 0.049787}
