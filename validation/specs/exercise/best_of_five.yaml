# Becker, Cheridito and Jentzen (2019) estimate this call on the largest of five prices.
sde: {model: gbm, dimension: 5, x0: 100, mu: -0.05, sigma: 0.2}
horizon: 3
payoff: {type: vanilla, underlying: max(x), strike: 100, discount_rate: 0.05, exercise: 9}
estimate: {eps: 0.1}
expect: {value: 26.159, tolerance: 0.03}
