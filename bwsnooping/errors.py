"""The package's errors, and a warning class for each cause so that each can be filtered alone."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class BwsnoopingError(Exception):
    """Base class of every error that the package raises on purpose."""


class InputError(BwsnoopingError, ValueError):
    """An argument, column or file cannot be used. The message names it and the remedy."""


class UnknownArgumentError(InputError, TypeError):
    """A function was given a keyword that it does not take. The message suggests the right one."""


class MissingDependencyError(BwsnoopingError, ImportError):
    """An optional package is needed. The message gives the install command."""


class BwsnoopingWarning(UserWarning):
    """Base class of every warning that the package issues."""


class KernelWarning(BwsnoopingWarning):
    """A kernel function reaches beyond [-1, 1] and was cut off there."""


class MissingValuesWarning(BwsnoopingWarning):
    """Rows with missing values were dropped."""


class SparseWindowWarning(BwsnoopingWarning):
    """Some bandwidths hold too little data for an estimate, and are NaN."""


class ZeroVarianceWarning(BwsnoopingWarning):
    """The outcome is fitted exactly, so standard errors are zero and intervals mean nothing."""


class MassPointsWarning(BwsnoopingWarning):
    """The running variable takes few distinct values."""


class FewClustersWarning(BwsnoopingWarning):
    """There are too few clusters for cluster-robust standard errors to be reliable."""


class CollinearityWarning(BwsnoopingWarning):
    """Collinear or constant covariates were dropped."""


class WeakFirstStageWarning(BwsnoopingWarning):
    """The first stage is too weak for normal intervals to be reliable."""


class OverlapWarning(BwsnoopingWarning):
    """Propensity scores are at or near 0 or 1."""


class SelectorWarning(BwsnoopingWarning):
    """A bandwidth selector met a limit of the data or of its search, or has no pilot bandwidth."""


class OffGridWarning(BwsnoopingWarning):
    """A critical value for a grid was applied to a bandwidth that is not on it."""


class SmoothnessWarning(BwsnoopingWarning):
    """The smoothness bound is a rule of thumb, or the data reject it."""


class LeverageWarning(BwsnoopingWarning):
    """A few rows carry so much weight that the estimate may be far from normal."""


class UndercoverageWarning(BwsnoopingWarning):
    """A critical value kept for compatibility with R is known to be too small."""


class RKernelWarning(BwsnoopingWarning):
    """A kernel is treated as R treats it, which is not as the method assumes."""


class FileReadWarning(BwsnoopingWarning):
    """A file was read under an assumption that the user should know of."""


class RoundingWarning(BwsnoopingWarning):
    """Rounding may have moved rows across the cutoff, or merged identifiers."""


class LabelsWarning(BwsnoopingWarning):
    """A column of codes is used as a number, or a label may stand for a missing value."""


class AllRowsWarning(BwsnoopingWarning):
    """A lazy table was loaded whole, since the calculation needs every row."""


class SmallSampleWarning(BwsnoopingWarning):
    """Some windows hold too few rows for normal intervals, given the outcome or the covariates."""


class DependenceWarning(BwsnoopingWarning):
    """Rows share their noise in a way that the standard errors do not allow for."""


class IdentificationWarning(BwsnoopingWarning):
    """Covariates or fixed effects jump at the cutoff themselves, so the effect has no estimate."""


class AccuracyWarning(BwsnoopingWarning):
    """A simulated critical value's own error may exceed 0.005."""


def warn(message: str, category: type[BwsnoopingWarning]) -> None:
    """Issue a warning that points at the caller's line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
