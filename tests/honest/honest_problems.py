"""The inner form of rd_honest's data, for tests of its parts."""

from bwsnooping.columns import Reading
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.problem import Problem


def honest_problem(y, x, **options):
    given = {"y": y, "x": x, "data": None, "cutoff": 0.0, **options}
    return HonestProblem(Problem.read(given, Reading()))
