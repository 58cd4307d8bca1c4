# Heston's model on a curve of rates. Value: Fourier integral, with the curve's average.
# Most work: 1.5e6
tables: {f: {points: [0, 1], values: [0.04, 0.03]}}
sde: {model: heston, s0: 100, v0: 0.04, mu: f(t), kappa: 1.5, theta: 0.04, xi: 0.8, rho: -0.7}
payoff: {type: vanilla, strike: 100, discount_rate: f(t)}
estimate: {eps: 0.02}
expect: {value: 8.47958}
