# A bond option under Vasicek's short rate. A PDE gives the answer.
parameters: {k: 0.3, m: 0.045, s: 0.015}
define:
  B: (1 - exp(-k*(6 - t)))/k
  bond: exp((m - s^2/(2*k^2))*(B - (6 - t)) - s^2*B^2/(4*k) - B*x1)
sde: {model: ornstein_uhlenbeck, x0: 0.035, kappa: k, theta: m, sigma: s}
horizon: 4
payoff: {type: european, value: '100*max(0.8*exp(0.04*t) - bond, 0)', discount_rate: x1, exercise: 8}
estimate: {eps: 0.01}
expect: {value: 3.12739}
