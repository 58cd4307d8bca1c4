title: A nested expectation of an exit time
# Run it with --plugin nested.py.
sampler: {function: excess_time, options: {allowance: 0.36}}
levels: {h0: 0.1, max: 7}
estimate: {eps: 0.003}
convergence: {max_level: 3, samples: 2000}
# From x the mean exit time is 1 - x^2, so the answer is (2/3) (1 - allowance)^(3/2).
expect: {value: 0.3413333}
