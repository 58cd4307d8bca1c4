title: The exposure of a swap, on a curve of zero rates
parameters: {a: 0.1, sigma: 0.01, fixed: 0.037, years: 7}
tables:
  zero: {file: swap_exposure.csv}
define:                        # Hull and White's bonds, where y is the short rate less the forward
  today(u): exp(-u*zero(u))
  B(u): (1 - exp(-a*(u - t)))/a
  variance: sigma^2*(1 - exp(-2*a*t))/(2*a)
  bond(u): today(u)/today(t)*exp(-B(u)*y - B(u)^2*variance/2)
  swap: 1 - bond(years) - fixed*sum((k > t)*bond(k) for k in 1..years)
sde: {model: custom, state: {y: 0, I: 0}, drift: {y: variance - a*y, I: y}, diffusion: {y: sigma}}
horizon: 6
payoff:
  type: european
  value: {exposure: '100*today(t)*exp(-I)*max(swap, 0)'}
  times: {from: 1, to: 6, count: 6}
estimate: {eps: 0.003}
expect:                        # by quadrature under each date's forward measure
  value: [1.5403, 2.0446, 2.2086, 1.9824, 1.5823, 0.87719]
