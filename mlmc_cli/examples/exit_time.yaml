# The mean time that Brownian motion takes to leave a cube, capped at the horizon.
title: Exit time from a cube
sde: {model: brownian, dimension: 3}
horizon: 1
payoff:
  type: exit_time
  domain: max(abs(x)) < 1     # a ball is norm(x) < 1; join conditions with `and` and `or`

estimate: {eps: 1e-3}
