# Value: lognormal.
sde: {model: custom, state: {y: 100}, diffusion: {y: (0.2+0.2*(t>0.75))*y}}
horizon: 1
payoff: {type: digital, set: y > 120}
estimate: {eps: 0.002}
expect: {value: 0.2057097}
