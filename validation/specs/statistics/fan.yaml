sde: {model: custom, state: {p: 2}, drift: (0.125 - 0.8*log(p))*p, diffusion: 0.5*p}
horizon: 3
payoff: {type: european, value: p, times: [0.3, 1.1, 3]}
statistics: [mean, sd, quantile(0.9)]
estimate: {eps: 3e-3}
expect: {value: [1.777186, 1.422178, 1.150691, 0.440279, 0.528524, 0.471104, 2.358495, 2.113723, 1.763622]}
