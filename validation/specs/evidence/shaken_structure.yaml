parameters: {w: 7.85, zeta: 0.05, b: 1}
sde: {model: custom, state: {x: 0, v: 0}, drift: {x: v, v: -w^2*x - 2*zeta*w*v}, diffusion: {v: sqrt(2*pi)}}
horizon: 30
payoff: {type: exit_cdf, domain: -b < x < b, at: [30]}
estimate: {eps: 0.001}
expect: {value: 0.02017, tolerance: 0.0002}
