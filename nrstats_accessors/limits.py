"""The largest value of each argument that sets a size or a count.

They lie far above real use, and turn a slip of the finger into an error rather than a wait.
The manual lists them.
"""

COUNT = 10**15  # Any that has no lower limit of its own. It keeps sums of counts within int64.
RESAMPLES = 10**8
RESAMPLES_IN_ALL = 10**11  # Of a call's intervals: the resamples of each, times the problems.
BINS = 10**8
OUTLINE_POINTS = 10**7
SAVGOL_WINDOW = 10**6 + 1
SAVGOL_ORDER = 200
WHITTAKER_ORDER = 8
LOWESS_ITERATIONS = 1000
DETREND_DEGREE = 100
CUMULANT_ORDER = 20
DEGREE = 1000
PEAKS = 1000
HARMONICS = 10**4
LEVELS = 10**4
CELLS = 1000  # Of a factorial analysis of variance.
STARTS = 10**4
POSTHOC_LEVELS = 1000
LAGS = 10**5
TOTAL_COUNT = 10**12  # Of a table in an exact or permutation test.
