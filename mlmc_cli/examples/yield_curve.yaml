title: Bonds under Hull and White's model, on a curve from a file
parameters: {a: 0.1, sigma: 0.01}
tables:
  zero: {file: yield_curve.csv}
sde:                           # y is the short rate less the forward rate, and I its integral
  model: custom
  state: {y: 0, I: 0}
  drift: {y: sigma^2/(2*a)*(1 - exp(-2*a*t)) - a*y, I: y}
  diffusion: {y: sigma}
horizon: 10
payoff: {type: european, value: {bond: 100*exp(-t*zero(t) - I)}, times: [1, 2, 4, 6, 8, 10]}
estimate: {eps: 0.01}
expect:                        # the model gives its curve back
  value: [96.2713, 93.426, 87.459, 81.0584, 74.3787, 67.7057]
