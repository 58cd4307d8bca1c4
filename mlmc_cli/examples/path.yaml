# Any function of the path. This one pays its range, less its average.
title: A payoff on the whole path
sde: {model: brownian}
payoff:
  type: path
  value: highest(x) - lowest(x) - integral(x)/horizon
estimate: {eps: 1e-3}
expect: {value: 1.595769}     # twice the root of 2/pi
