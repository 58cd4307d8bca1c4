# Giles, Debrabant and Rößler, Figure 2. The expected value is from exact steps with Sobol points.
title: Lookback call on a basket of five assets
sde: {model: gbm, x0: 100, mu: 0.05, sigma: [0.2, 0.25, 0.3, 0.35, 0.4], correlation: 0.25}
payoff: {type: lookback, discount_rate: 0.05}
scheme: milstein
estimator: bridge
levels: {h0: 1}

convergence: {max_level: 8, samples: 2e6}
complexity: {eps: [0.2, 0.1, 0.05, 0.02, 0.01], repeats: 10}
estimate: {eps: 0.005}
expect: {value: 16.629, tolerance: 0.003, beta: [1.75, 2.25], savings: [50, 800]}
figure: {panels: [variance, mean, samples, total_steps]}
quick: {convergence: {max_level: 7, samples: 1e5}, complexity: {repeats: 2}, estimate: {eps: 0.01}}
