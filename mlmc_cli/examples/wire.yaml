title: Noisy heat in a loop of wire
parameters: {N: 16, conduction: 0.04, cooling: 0.5}
sde:
  model: custom
  state:
    u[1..N]: 2*sin(2*pi*i/N)
  ends: {u: wrap}
  drift:
    u[i]: conduction*N^2*(u[i - 1] - 2*u[i] + u[i + 1]) - cooling*u[i]
  diffusion:
    u[i]: 0.6*sqrt(N)
horizon: 1.2
payoff: {type: european, value: {energy: mean(u^2)}, times: {from: 0.2, to: 1.2, count: 6}}
estimate: {eps: 0.005}
expect:                        # each Fourier mode is an Ornstein–Uhlenbeck process
  value: [1.1728, 0.7807, 0.62748, 0.57674, 0.56808, 0.57541]
