# Giles and Bernal, Figure 3. The single-level curve is that of the method without the shift.
title: Exit time from a cube, cost against accuracy
sde: {model: brownian, dimension: 3}
payoff: {type: exit_time, domain: max(abs(x)) < 1}
scheme: euler
levels: {h0: 0.1, refinement: 4}

compare:
  - label: Plain
    estimator: plain
    style: {colour: 2}
  - label: Splitting
    estimator: {type: splitting, boundary_shift: false}
    style: {colour: 3, line: dashdot}
  - label: Splitting and shift
    estimator: splitting
    style: {colour: 1, line: dotted}

complexity: {eps: [0.01, 0.005, 0.002, 0.001, 0.0005], repeats: 3}
estimate: {eps: 5e-4}
expect: {value: 0.43592975}
figure:
  panels:
    - {kind: samples, labels: Splitting, title: Splitting}
    - {kind: samples, labels: Splitting and shift, title: Splitting and shift}
    - {kind: total_work, single_level: Plain}
quick: {complexity: {eps: [0.01, 0.005, 0.003], repeats: 1}, estimate: {eps: 4e-3}}
