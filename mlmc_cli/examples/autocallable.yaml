# Every half year, the note repays with its coupons if the price is at or above its start.
# If that never happens, it loses with the price below 80.
title: An autocallable note
parameters: {r: 0.03, coupon: 0.08}
sde: {model: gbm, x0: 100, mu: r, sigma: 0.25}
horizon: 2
payoff:
  type: path
  dates: 4
  memory: {alive: 1, paid: 0}
  update:
    paid: paid + alive*(x >= 100)*(1 + coupon*t)*exp(-r*t)
    alive: alive*(x < 100)
  value: paid + alive*min(x/80, 1)*exp(-r*t)
estimate: {eps: 2e-4}
sweep:
  sde.sigma: {from: 0.1, to: 0.5, count: 9}
  parameters.coupon: [0.04, 0.08, 0.12]
expect: {value: 0.974759}     # by convolution on a grid
