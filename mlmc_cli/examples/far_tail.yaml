title: The far tail of a price
parameters: {floor: 40}
sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
horizon: 0.7
payoff: {type: digital, set: x < floor}
estimate: {rtol: 0.01}
sweep: {parameters.floor: [80, 70, 60, 50, 45, 40, 35]}
expect:                        # by the lognormal law
  value: 1.0632e-08
  sweep: [0.072277, 0.012003, 0.00074079, 9.8685e-06, 4.8533e-07, 1.0632e-08, 7.8001e-11]
