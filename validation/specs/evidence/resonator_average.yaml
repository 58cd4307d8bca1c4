sde: {model: custom, state: {x: 0, v: 0}, drift: {x: v, v: -x - 0.01*v}, diffusion: {v: sqrt(0.02)}}
horizon: 500
payoff: {type: path, value: integral(x^2)/horizon}
estimate: {eps: 0.004}
expect: {value: 0.801338}
