title: A digital of a stochastic heat equation
# Run it with --plugin heat.py.
sampler: {function: hot_spot, options: {threshold: 0.8}}
levels: {h0: 0.175, max: 7}
estimate: {eps: 0.002}
convergence: {max_level: 4, samples: 4000}
# The temperature is normal, and its variance is a sum over the modes.
expect: {value: 0.1724254}
