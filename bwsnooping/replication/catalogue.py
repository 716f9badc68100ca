"""Which function makes each item."""

from collections.abc import Callable
from functools import partial

from bwsnooping.replication import applications, critical_values, population
from bwsnooping.replication.coverage_tables import coverage_table
from bwsnooping.replication.exhibit import Exhibit
from bwsnooping.replication.study import Study


def makers(study: Study, download: bool) -> dict[str, Callable[[], Exhibit]]:
    """By item. Nothing is computed or read until its function is called."""
    return {
        "table-1": partial(critical_values.table, "two-sided", [0.05]),
        "table-s1": partial(critical_values.table, "two-sided", [0.1, 0.05, 0.01]),
        "table-s2": partial(critical_values.table, "greater", [0.1, 0.05, 0.01]),
        "table-s4": partial(coverage_table, study, "S4"),
        "table-s5": partial(coverage_table, study, "S5"),
        "figure-1": critical_values.critical_value_figure,
        "figure-2": critical_values.coverage_figure,
        "figure-3": partial(applications.discontinuity, applications.ELECTIONS, download),
        "figure-4": partial(applications.discontinuity, applications.FOOD, download),
        "figure-5": partial(applications.discontinuity, applications.NON_FOOD, download),
        "figure-6": partial(applications.catheterization, download),
        "figure-s1": critical_values.extreme_value_figure,
        "figure-s2": population.mean_figure,
        "figure-s3": partial(population.theta_figure, 1),
        "figure-s4": partial(population.theta_figure, 2),
    }
