# Your own equation: du = drift dt + diffusion · dW.
title: A forced, damped process and its integral
sde:
  model: custom
  parameters: {a: 1.5, b: 0.3}
  state: {u: 1.0, w: 0.0}           # names and starting values
  drift: {u: -a*u + sin(t), w: u}
  diffusion:                        # a row each, with a column for each Brownian motion
    u: [b*sqrt(1 + u^2), 0]
    w: [0, 0.1]
horizon: 2
payoff:
  type: european
  value: u^2 + w                    # any expression of the final state

estimate: {eps: 1e-3}
