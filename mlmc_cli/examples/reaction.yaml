# The chemical Langevin equation of A <-> B, with 100 molecules that all start as A.
title: The chance that B is in the majority
parameters: {forward: 1.2, back: 0.9, N: 100}
sde:
  model: custom
  state: {B: 0}
  drift: forward*(N - B) - back*B
  diffusion: sqrt(forward*(N - B) + back*B)
horizon: 1.3
payoff: {type: digital, set: B > N/2}
estimate: {eps: 1e-3}
sweep:
  horizon: {from: 0.5, to: 2.5, count: 11}
expect: {value: 0.75413}       # by solving its partial differential equation on a grid
