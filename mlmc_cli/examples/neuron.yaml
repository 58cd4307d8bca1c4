title: A neuron that spikes and resets
parameters: {drive: 1.1}
sde:
  model: custom
  state: {v: 0, spikes: 0}
  drift: {v: drive - v}
  diffusion: {v: 0.3}
  jumps: [{when: v >= 1, update: {v: 0, spikes: spikes + 1}}]
horizon: 10
payoff: {type: european, value: spikes}
estimate: {eps: 0.03}
sweep: {parameters.drive: [0.5, 0.7, 0.9, 1.1, 1.3, 1.5]}
expect: {value: 5.15218}       # by the Fokker–Planck equation
