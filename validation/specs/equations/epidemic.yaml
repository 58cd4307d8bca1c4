# Value: a separate simulation at two step sizes.
sde:
  model: custom
  parameters: {beta: 0.5, gamma: 0.25, N: 1000}
  state: {S: 990, I: 10, R: 0}
  drift: {S: -beta*S*I/N, I: beta*S*I/N - gamma*I, R: gamma*I}
  diffusion:
    S: [-sqrt(beta*S*I/N), 0]
    I: [sqrt(beta*S*I/N), -sqrt(gamma*I)]
    R: [0, sqrt(gamma*I)]
horizon: 40
payoff: {type: european, value: R}
estimate: {eps: 0.5}
expect: {value: 764.47, tolerance: 0.1}
