# The put of Longstaff and Schwartz (2001). Backward induction on a grid gives the answer.
sde: {model: gbm, x0: 36, mu: 0.06, sigma: 0.2}
payoff: {type: vanilla, side: put, strike: 40, discount_rate: 0.06, exercise: 50}
estimate: {eps: 0.005}
expect: {value: 4.47781}
