title: The smile of a jump-diffusion
parameters: {crashes: 0.8}
sde: {model: merton, x0: 100, sigma: 0.15, jump_rate: crashes, jump_mean: -0.2, jump_sd: 0.15}
horizon: 0.5
payoff: {type: vanilla, side: put, strike: 80}
estimate: {rtol: 0.005}
sweep: {parameters.crashes: [0.05, 0.8], payoff.strike: [60, 70, 80, 90, 100]}
expect:                        # by Merton's series
  value: 1.5111
  sweep: [0.0056028, 0.034903, 0.16758, 1.0261, 4.3813,
          0.16929, 0.56705, 1.5111, 3.3257, 6.6866]
