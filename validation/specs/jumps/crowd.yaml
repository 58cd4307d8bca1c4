sde:
  model: custom
  state: {X: 200}
  jumps:
    - {rate: 3*X, update: {X: X + 1}}
    - {rate: X, update: {X: X - 1}}
    - {rate: 1e-4*X*(X - 1), update: {X: X - 1}}
horizon: 2.3
payoff: {type: european, value: X}
estimate: {eps: 3}
expect: {value: 9999.962}
