# Yearly payments whose weights fade in the path's memory. Value: geometric series.
# Most work: 3e6
sde: {model: gbm, x0: 100, sigma: 0.25}
horizon: 50
payoff: {type: path, dates: 50, memory: {active: 1, paid: 0}, update: {paid: paid + 0.15*active*x, active: 0.85*active}, value: paid}
estimate: {eps: 0.1}
expect: {value: 99.97042}
