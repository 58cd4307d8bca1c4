# Susceptible, infected and recovered. Each column of the diffusion is one kind of event.
title: How many have recovered by day 40?
parameters: {beta: 0.5, gamma: 0.25, N: 1000}
define: {infections: beta*S*I/N, recoveries: gamma*I}
sde:
  model: custom
  state: {S: 990, I: 10, R: 0}
  drift: {S: -infections, I: infections - recoveries, R: recoveries}
  diffusion:
    S: [-sqrt(infections), 0]
    I: [sqrt(infections), -sqrt(recoveries)]
    R: [0, sqrt(recoveries)]
horizon: 40
payoff: {type: european, value: R}
estimate: {eps: 2}
sweep:
  parameters.beta: {from: 0.2, to: 0.7, count: 6}
expect: {value: 764.47, tolerance: 0.1}     # by a separate simulation at two step sizes
