# The race with QMCPy.
# Value: Vecer's PDE.
# Most work: 3e7
sde: {model: gbm, x0: 100, mu: 0.05, sigma: 0.2}
payoff: {type: asian, strike: 100, discount_rate: 0.05}
estimate: {eps: 2e-4}
expect: {value: 5.763088}
