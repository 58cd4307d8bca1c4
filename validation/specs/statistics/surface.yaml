tables:
  vol: {file: surface.csv}
sde: {model: gbm, x0: 100, mu: 0.03, sigma: 'vol(t, x1)'}
horizon: 1.5
payoff: {type: vanilla, strike: 105, discount_rate: 0.03}
estimate: {eps: 5e-3}
expect: {value: 10.33838}
