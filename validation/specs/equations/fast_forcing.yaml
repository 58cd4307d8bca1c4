# Value: linear ODE for the mean.
sde: {model: custom, state: {y: 0}, drift: {y: 5*sin(8*pi*t) - y}, diffusion: {y: 0.3}}
horizon: 1
payoff: {type: european, value: y}
estimate: {eps: 0.003}
expect: {value: -0.1255576}
