# A particle starts in one well of a double well. How long until it reaches the other?
title: Escape from a well
parameters: {D: 0.1}
sde: {model: custom, state: {x: -1}, drift: x - x^3, diffusion: sqrt(2*D)}
horizon: inf
payoff: {type: exit_time, domain: x < 1}
estimate: {rtol: 0.01}
sweep:
  parameters.D: [0.1, 0.125, 0.15, 0.2, 0.25, 0.3]
expect: {value: 66.2686}      # by quadrature
