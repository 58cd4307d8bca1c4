# A digital on the mean of 100 correlated assets. It shows that a large model needs no other spec,
# and still compiles in seconds. The expected value comes from a million exact samples of the
# assets' own factors, with the common factor integrated in closed form.
title: Digital on a basket of 100
sde: {model: gbm, dimension: 100, x0: 1, mu: 0.05, sigma: 0.2, correlation: 0.3}
payoff: {type: digital, set: mean(x) > 1}

estimate: {eps: 2e-4}
expect: {value: 0.65384, tolerance: 3e-5}
quick: {estimate: {eps: 1e-3}}
