# A call that is knocked out if the price closes at or below the barrier on any of 252 days.
title: A barrier watched daily
parameters: {r: 0.05}
sde: {model: gbm, x0: 100, mu: r, sigma: 0.2}
payoff: {type: barrier, kind: down-and-out, strike: 100, barrier: 80, dates: 252, discount_rate: r}
estimate: {eps: 5e-3}
sweep:
  payoff.barrier: {from: 80, to: 98, count: 7}
  payoff.dates: [4, 12, 252]
expect: {value: 10.37063}     # by convolution on a grid
