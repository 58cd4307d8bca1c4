title: Heston's model from fifteen calls
sde: {model: heston, s0: 100, mu: 0.02, v0: 0.04, kappa: 1, theta: 0.04, xi: 0.3, rho: -0.4}
payoff: {type: vanilla, strike: 100, discount_rate: 0.02}
fit:
  vary: [sde.v0, sde.kappa, sde.theta, sde.xi, sde.rho]
  data: calibration.csv
  rtol: 0.02
expect: {fit: [0.028, 1.4, 0.05, 0.45, -0.7]}   # the quotes are Fourier integrals at these
