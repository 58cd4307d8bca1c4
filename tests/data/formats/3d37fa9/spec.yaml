version: 1
title: Formats, as release 3d37fa9 wrote them
parameters: {r: 0.05}
sde: {model: gbm, x0: 100, mu: r, sigma: 0.2}
payoff: {type: asian, strike: 100, discount_rate: r}
scheme: milstein
sampling: sobol
estimate: {eps: 0.02}
convergence: {max_level: 2, samples: 1024}
sweep: {payoff.strike: [95, 105]}
greeks: {by: [sde.x0], rtol: 0.05}
