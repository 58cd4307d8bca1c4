# A barrier under a volatility that rises as the price falls. The bridge estimator takes that
# volatility from the expression. S + 50 is lognormal, which gives the expected value.
title: Down-and-out call under local volatility
sde:
  model: custom
  parameters: {level: 0.15, skew: 50}
  state: {S: 100}
  diffusion: {S: level*(1 + skew/S)*S}
payoff: {type: barrier, strike: 100, barrier: 85, kind: down-and-out}

estimate: {eps: 0.002}
expect: {value: 8.153080}
quick: {estimate: {eps: 0.01}}
