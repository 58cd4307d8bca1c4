parameters: {g: 0.01}
sde: {model: custom, state: {x: 0, v: 0}, drift: {x: v, v: -sin(x) - g*v}, diffusion: {v: sqrt(2*g*0.1)}}
horizon: 200
payoff: {type: digital, set: abs(x) < 0.5}
estimate: {eps: 0.005}
expect: {value: 0.9042, tolerance: 0.0006}
