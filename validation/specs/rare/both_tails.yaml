sde: {model: brownian}
payoff: {type: digital, set: x > 5 or x < -5.2}
estimate: {eps: 4e-9}
expect: {value: 3.862958e-7}
