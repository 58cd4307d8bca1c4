# Value: matrix exponential.
# Most work: 3e7
sde: {model: custom, state: {p: 1, v: 0}, drift: {p: v, v: -4*p - 0.2*v}, diffusion: {v: 0.5}}
horizon: 20
payoff: {type: european, value: p}
estimate: {eps: 0.01}
expect: {value: -0.07983627}
