# Giles and Haji-Ali, Figure 5. The second set is x2 ≥ 1, as in the captions; the text says x1.
title: Clark–Cameron, h = 2⁻¹⁴
sde: clark_cameron
payoff: {type: digital, set: min(x) >= 1}
levels: {h0: 0.5}

compare:
  - {label: "Euler, min set", scheme: euler, style: {colour: 1}, expect: {p: [0.35, 0.8]}}
  - label: Antithetic Milstein, min set
    scheme: antithetic_milstein
    style: {colour: 1, line: dashed}
    tau_sweep: {samples: 5e4, endings: 128}
    quick: {tau_sweep: {samples: 5e4}}
    expect: {p: [1.2, 1.9]}
  - label: Euler, x2 set
    scheme: euler
    payoff: {set: x2 >= 1}
    style: {colour: 2}
    expect: {p: [0.35, 0.9]}
  - label: Antithetic Milstein, x2 set
    scheme: antithetic_milstein
    payoff: {set: x2 >= 1}
    style: {colour: 2, line: dashed}
    tau_sweep: {endings: 8}
    # The noise across this boundary vanishes at x1 = 0, so there is no single power: the curve
    # bends from τ^−5/2 to about τ^−1/2 as τ passes √h.
    expect: {p: [0.4, 2.5]}

tau_sweep: {level: 13, samples: 1e5}
figure:
  panels:
    - {kind: tau, title: "min(x1, x2) ≥ 1", labels: ["Euler, min set", "Antithetic Milstein, min set"]}
    - {kind: tau, title: x2 ≥ 1, labels: ["Euler, x2 set", "Antithetic Milstein, x2 set"]}
quick: {title: "Clark–Cameron, h = 2⁻⁸", tau_sweep: {level: 7, samples: 1e5}}
