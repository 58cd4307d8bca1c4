"""The driver's tuned numbers, each with its reason and its source.

`python -m validation.ablation` switches each off in turn, and validation/records has the results.
tests/driver/test_settings.py has a problem for each of those that guard the error bar.
"""

AIM = 0.85
"""The share of ε² that a run aims at. The mean square error is itself an estimate, and runs stop
where it came out small. Tuned on the calibration."""

IMAGINED_EVENTS = 4.0
"""The rare events that are imagined on each level beside those that were seen. Samples that should
hold four events hold none in under 2% of runs, by Poisson's law."""

SLOW_START = 0.6
"""The share by which a rate is expected to fall short of the theory's on the first levels, before
any sample has shown it. Tuned on the calibration."""

FORECASTS = 3
"""The finest mean is taken as the largest forecast from this many last levels. That guards against
a mean that is small by luck, or changes its sign. Giles (2015), section 3.4, takes three too."""

STAGE = 2.5
"""The tolerance falls by this factor from one stage to the next. A small pilot can overstate a
variance, most of all with Sobol points, and a run that went straight to ε would waste samples on
it. Tuned on the calibration."""
