parameters: {g: 0.01}
sde: {model: custom, state: {x: 0, v: 0}, drift: {x: v, v: -x - g*v}, diffusion: {v: sqrt(2*g)}}
horizon: 200
payoff: {type: path, value: highest(abs(x)) > 2}
estimate: {eps: 0.003}
expect: {value: 0.2892, tolerance: 0.0006}
