title: Flow through a random medium
# Run it with --plugin flow.py.
sampler:
  function: flow
  form: normals
  dimension: 36
  options: {mean: 0.3, sigma: 0.8}
levels: {h0: 0.25, max: 6}
estimate: {eps: 0.005}
convergence: {max_level: 3, samples: 256}
# By Keller's duality in two dimensions, the mean of the flow's logarithm is that of log k.
expect: {value: 0.3}
