title: A gene's protein over time
sde:
  model: custom
  state: {mrna: 0, protein: 0}
  reactions: {0 -> mrna: 2, mrna -> 0: 1, mrna -> mrna + protein: 5, protein -> 0: 0.2}
horizon: 20
payoff: {type: european, value: protein, times: [2, 4, 7, 10, 15, 20]}
statistics: [quantile(0.1), quantile(0.5), quantile(0.9)]
estimate: {eps: 0.7}
expect:                        # by the master equation
  value: [2, 8, 17, 23, 28, 29, 9, 21, 33, 40, 45, 47, 19, 38, 54, 62, 68, 70]
