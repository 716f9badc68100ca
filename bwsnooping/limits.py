"""Sizes above which a call is refused at once, set well above real use."""

MAX_ROWS = 4_000_000_000
"""Rows in one call."""

MAX_GRID = 100_000
"""Bandwidths in one band."""

MAX_COVARIANCE_GRID = 2_000
"""Estimates in one covariance matrix: `critical="design"`, joint bands, finite sets."""

MAX_SMOOTHNESS_GRID = 2_000
"""Smoothness bounds in one sensitivity analysis."""

MAX_ORDER = 8
"""Order of a local polynomial."""

MAX_NEIGHBORS = 1_000
"""Neighbours in the nearest-neighbour variance."""

MAX_COVARIATES = 500
"""Covariate columns, after categorical ones are expanded."""

MAX_DRAWS = 10_000_000
"""Draws in one simulation or bootstrap."""

MAX_BINS = 100_000
"""Bins on one side of an RD plot."""

MAX_HELD_OUT_FITS = 100_000_000_000
"""Rows times bandwidths in one cross-validation."""

MAX_THREADS = 256
"""Threads in one call."""

MAX_SAMPLE = 100_000_000
"""Rows in one simulated sample."""

MAX_SIMULATED_INTERVALS = 200_000_000
"""Draws times bandwidths in one coverage simulation."""

MAX_R_LENGTH = 1_000_000
"""T, the normals in one draw, in the R package's functions."""

MAX_R_NORMALS = 100_000_000_000
"""S times T in one call of the R package's functions."""

MAX_R_VALUES = 2_000_000_000
"""S times the grid points in one call of the R package's functions."""

MAX_R_WEIGHTS = 200_000_000
"""T times the grid points in one call of the R package's functions."""

MAX_R_LEVELS = 100
"""Values of alpha in one call of the R package's functions."""
