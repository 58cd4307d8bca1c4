parameters: {r: 0.05, fee: 0.001}
sde:
  model: custom
  state: {W: 50, paid: 0}
  drift: {W: (r - fee)*W}
  diffusion: {W: 0.2*W}
  jumps:
    - at: 5
      update: {W: 'max(W - 10, 0)', paid: paid + 10*exp(-r*t)}
horizon: 5
payoff: {type: european, value: paid + W*exp(-r*t)}
estimate: {eps: 0.01}
expect: {value: 52.5198}
