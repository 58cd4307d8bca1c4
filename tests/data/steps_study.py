"""A study that lists the levels' steps."""

from mlmc_cli.problems.fields import Whole
from mlmc_cli.studies.base import Results, Study, StudyOptions


class Steps(StudyOptions):
    """The length of a step on each level."""

    levels: Whole = 4


def steps(source):
    case = source.hierarchy
    return Results({"steps": [{"level": n, "h": case.h(n)} for n in range(Steps.of(case).levels)]})


STUDY = Study(Steps, plan=lambda source: None, run=steps)
