# The chance that a basket of three assets ends at or below its start.
# `mlmc list` shows every model, payoff and estimator.
title: Digital on a basket of three
sde: {model: gbm, dimension: 3, x0: 1, mu: 0.05, sigma: 0.2, correlation: 0.51}
horizon: 1
payoff:
  type: digital
  set: mean(x) <= 1     # any condition on x1, x2, x3 or the whole vector x

scheme: auto            # or euler, milstein, antithetic_milstein
estimator: auto         # or plain, branching, conditional

estimate: {eps: 1e-4}                       # mlmc estimate: the root-mean-square error
convergence: {max_level: 7, samples: 1e5}   # mlmc convergence, mlmc kurtosis
expect: {value: 0.41204512}                 # mlmc check: the value by quadrature
