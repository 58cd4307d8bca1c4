# The temperature inside a square whose top side is at 1 and whose other sides are at 0.
# It is the chance that a Brownian motion from that point leaves through the top.
title: Laplace's equation on a square
parameters: {across: 0.3, up: 0.65}
sde: {model: brownian, x0: [across, up]}
horizon: inf
payoff: {type: feynman_kac, domain: 0 < x1 < 1 and 0 < x2 < 1, boundary: x2 >= 1}
estimate: {eps: 5e-3}
sweep:
  parameters.up: {from: 0.1, to: 0.9, count: 9}
  parameters.across: {from: 0.1, to: 0.9, count: 9}
expect: {value: 0.34172}       # by a sine series
