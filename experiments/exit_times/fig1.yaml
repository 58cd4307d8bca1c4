# Giles and Bernal, Figure 1: once one path has left, the other goes on in independent copies.
title: Splitting, for Brownian motion in (−1, 1)
sde: brownian
payoff: {type: exit_time, domain: abs(x) < 1}
scheme: euler
estimator: {type: splitting, boundary_shift: false}
levels: {h0: 0.1}
seed: 33   # a sample in which the two paths leave at different times

paths: {level: 2}
figure: {panels: [{kind: paths, marks: [-1, 1]}]}
estimate: {eps: 5e-3}
expect: {value: 0.69945453}
