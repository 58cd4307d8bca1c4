# A leaky integrate-and-fire neuron, in mV and ms. How long until it first reaches its threshold?
title: The mean time to a first spike
parameters: {tau: 12, drive: -54, noise: 1.4}
sde: {model: custom, state: {V: -65}, drift: (drive - V)/tau, diffusion: noise}
horizon: inf
payoff: {type: exit_time, domain: V < -52}
estimate: {eps: 0.1}
sweep:
  parameters.drive: {from: -56, to: -46, count: 6}
expect: {value: 33.583}       # by solving its differential equation on a grid
