parameters: {beta: 0.3, nu: 0.6}
sde:
  model: custom
  state: {F: 0.05, alpha: 0.4}
  diffusion: {F: alpha*F^beta, alpha: nu*alpha}
payoff: {type: vanilla, underlying: F, strike: 0.05}
estimate: {eps: 2e-4}
expect: {value: 0.039414}
