# Giles and Haji-Ali, Figure 3. The paper's ρ = 0.7 weighs each asset's own noise, which makes the
# pairwise correlation 1 − ρ² = 0.51.
title: Geometric Brownian motion, Euler–Maruyama, h = 2⁻¹⁴
sde: {model: gbm, x0: 1, mu: 0.05, sigma: 0.2, correlation: 0.51}
payoff: {type: digital, set: mean(x) <= 1}
scheme: euler
levels: {h0: 0.5}

compare:
  - {label: d = 1, sde: {dimension: 1}}
  - {label: d = 2, sde: {dimension: 2}}
  - {label: d = 3, sde: {dimension: 3}}

tau_sweep: {level: 13, samples: 2e5}
expect: {p: [0.35, 0.65]}
quick: {title: "Geometric Brownian motion, Euler–Maruyama, h = 2⁻⁹", tau_sweep: {level: 8, samples: 4e4}}
