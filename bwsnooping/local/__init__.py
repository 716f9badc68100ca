"""Local polynomial paths and their variances, over the compiled core. Input is already valid."""

from bwsnooping.local.covariance import ScoreSource, covariance, score_products
from bwsnooping.local.jump import JumpFit, jump_path
from bwsnooping.local.neighbors import neighbor_residuals
from bwsnooping.local.path import JumpPath
from bwsnooping.local.polynomial import PolynomialFit, SingularFit, polynomial_fit
from bwsnooping.local.sides import Side, Sides, SortedRows, arrange
from bwsnooping.local.specification import Specification
from bwsnooping.local.variances import checked_variance, row_variances

__all__ = [
    "JumpFit",
    "JumpPath",
    "PolynomialFit",
    "ScoreSource",
    "Side",
    "Sides",
    "SingularFit",
    "SortedRows",
    "Specification",
    "arrange",
    "checked_variance",
    "covariance",
    "jump_path",
    "neighbor_residuals",
    "polynomial_fit",
    "row_variances",
    "score_products",
]
