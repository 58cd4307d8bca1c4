sde: {model: brownian}
payoff: {type: feynman_kac, domain: x1 < 2, boundary: t < 0.9999999}
estimate: {eps: 5e-4}
expect: {value: 0.0455003}
