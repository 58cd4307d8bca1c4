title: A Bermudan swaption
parameters: {k: 0.25, m: 0.04, s: 0.012, fixed: 0.04}
define:                        # Vasicek's price of a bond that pays 1 at the time u
  B(u): (1 - exp(-k*(u - t)))/k
  bond(u): exp((m - s^2/(2*k^2))*(B(u) - (u - t)) - s^2*B(u)^2/(4*k) - B(u)*x1)
  annuity: sum((u > t + 0.5)*bond(u) for u in 1..6)
sde: {model: ornstein_uhlenbeck, x0: 0.035, kappa: k, theta: m, sigma: s}
horizon: 5
payoff:                        # the right to pay the fixed rate until year 6, from any year on
  type: european
  value: 100*max(1 - bond(6) - fixed*annuity, 0)
  discount_rate: x1
  exercise: 5
estimate: {eps: 0.003}
expect: {value: 1.4660}        # by finite differences
