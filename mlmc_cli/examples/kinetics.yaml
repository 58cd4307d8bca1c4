title: Rate constants from mean counts
parameters: {k1: 0.5, k2: 0.8}
sde:
  model: custom
  state: {A: 30, B: 0}
  reactions: {A -> B: k1, B -> 0: k2}
horizon: 6
payoff: {type: european, value: {A: A, B: B}}
fit: {vary: [parameters.k1, parameters.k2], data: kinetics.csv}
expect: {fit: [1.0770, 0.36893]}     # the least squares of the rate equations
