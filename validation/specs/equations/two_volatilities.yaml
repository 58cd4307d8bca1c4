# The bias falls like the root of h.
# Value: oscillating Brownian motion.
sde: {model: custom, state: {y: 0}, diffusion: {y: 1+(y>0)}}
horizon: 1
payoff: {type: digital, set: y > 0}
estimate: {eps: 0.005}
expect: {value: 0.3333333}
