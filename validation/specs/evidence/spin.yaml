parameters: {al: 0.1, gam: 1.76e11, Ms: 1.42e5, K: 7.2e5, Vol: 2.8e-26, kT: 1.380649e-23*300,
             G: gam/(1 + al^2), B: 2*K/Ms, s: G*sqrt(2*al*kT/(gam*Ms*Vol))}
sde:
  model: custom
  calculus: stratonovich
  state: {mx: 1, my: 0, mz: 0}
  drift:
    mx: -G*B*mz*(my + al*mx*mz)
    my: -G*B*mz*(-mx + al*my*mz)
    mz: G*B*mz*al*(mx^2 + my^2)
  diffusion:
    mx: [s*al*(my^2 + mz^2), s*(mz - al*mx*my), s*(-my - al*mx*mz)]
    my: [s*(-mz - al*mx*my), s*al*(mx^2 + mz^2), s*(mx - al*my*mz)]
    mz: [s*(my - al*mx*mz), s*(-mx - al*my*mz), s*al*(mx^2 + my^2)]
horizon: 1e-10
payoff: {type: european, value: mz^2}
estimate: {eps: 0.003}
expect: {value: 0.757366}
