parameters: {tau: 0.01, sigma: 0.2}
sde:
  model: custom
  state: {v: 0, spikes: 0, awake: 0}
  drift: {v: (t >= awake)*(1 - v)/tau}
  diffusion: {v: (t >= awake)*sigma/sqrt(tau)}
  jumps: [{when: v > 1, update: {v: 0, spikes: spikes + 1, awake: t + 0.005}}]
payoff: {type: european, value: spikes}
estimate: {eps: 0.1}
expect: {value: 31.973}
