"""A second opinion takes the samples that it needs to tell, or says that it could not."""

import numpy as np
import pytest

from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.audit.opinion import opinion_on
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Hierarchy, Ladder, Rates
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.driver.source import Source

EPS = 0.01


class Normal(Hierarchy):
    rates, ladder = Rates(1, 2), Ladder(exact=True)

    def __init__(self, mean, spread):
        self.mean, self.spread = mean, spread

    def h(self, level):
        return 1.0

    def effort(self, level):
        return 1.0

    def sample(self, chunk, backend):
        values = np.random.default_rng(chunk.seed(0)).normal(
            self.mean, self.spread, (1, chunk.count)
        )
        return Tally(dict.fromkeys(("correction", "fine"), Moments.of(values)), Cost(chunk.count))


def opinion(mean, most):
    first = Normal(0, 0.3)
    run = Source(first).draw([Chunk("run", 0, 0, 2000)])
    return opinion_on(Source(Normal(mean, 8)), run, assess(first, run), EPS, 1e3, most)


def test_a_noisy_opinion_goes_on_until_it_sees_a_gap():
    assert opinion(12 * EPS, 1e7).gap == pytest.approx(12 * EPS, rel=0.5)


def test_it_confirms_a_right_run():
    assert opinion(0, 1e7)[:2] == (0, True)


def test_it_confirms_nothing_without_the_work():
    assert opinion(12 * EPS, 5e3)[:2] == (0, False)


def test_an_opinion_that_has_met_no_event_yet_is_not_believed():
    first = Normal(0, 3)
    run = Source(first).draw([Chunk("run", 0, 0, 100_000)])
    blind = Source(Normal(0, 1e-3))
    assert opinion_on(blind, run, assess(first, run), EPS, 1e3, 5e3)[:2] == (0, False)
