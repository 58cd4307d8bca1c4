title: A fan of quantiles for a commodity price
sde: {model: custom, state: {price: 2}, drift: (0.125 - 0.8*log(price))*price, diffusion: 0.5*price}
horizon: 3
payoff: {type: european, value: price, times: [0.3, 0.6, 1, 1.5, 2.2, 3]}
statistics: [quantile(0.1), quantile(0.5), quantile(0.9)]
estimate: {eps: 0.005}
expect:                        # the price's logarithm is normal
  value: [1.2617, 1.0314, 0.8684, 0.76012, 0.68402, 0.643,
          1.725, 1.5356, 1.3654, 1.2322, 1.1267, 1.0649,
          2.3585, 2.2861, 2.1469, 1.9974, 1.8557, 1.7636]
