# A call on the average price over a year. Try lookback or barrier as the type, too.
title: Asian call
sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
payoff:
  type: asian
  strike: 100
  discount_rate: 0.05
  # dates: 12           # monthly, or a list of times; without it the average is continuous

estimate: {eps: 0.002}                      # mlmc estimate: the root-mean-square error
complexity: {eps: [0.05, 0.02, 0.01, 0.005]}   # mlmc complexity: the saving over plain Monte Carlo
