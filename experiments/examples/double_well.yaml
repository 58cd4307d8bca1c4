# The mean time to climb from the bottom of a well to the ridge.
# The expected value is the classical double integral.
title: First passage in a double well
sde:
  model: custom
  state: {y: -1}
  drift: {y: y - y^3}
  diffusion: {y: 0.7}
horizon: inf
payoff: {type: exit_time, domain: y < 0}

estimate: {eps: 0.01}
expect: {value: 5.904996}
quick: {estimate: {eps: 0.03}}
