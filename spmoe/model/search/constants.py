"""Every constant of the search, with its reason. docs/method.md describes the search itself.

Differences in log-likelihood are for rows of weight one, and are multiplied by `row_weight`.
"""

from typing import NamedTuple


class StoppingRule(NamedTuple):
    tol: float  # the gain in log-likelihood, per row, below which a run stops
    max_iter: int


class Range(NamedTuple):
    """A factor is drawn from it evenly on the log scale."""

    low: float
    high: float


# ---- How far runs are taken

# Far enough to tell which optimum a run is bound for.
SHORT_RUN = StoppingRule(1e-5, 60)
# Far enough to rank the optima. Only those near the best go on to the user's own rule.
SETTLED_RUN = StoppingRule(1e-7, 300)
# Room for a run's history is set aside beforehand, so `max_iter` needs a limit.
MOST_ITERATIONS = 10**7
# Quasi-Newton steps repay their compiling from this many rows times coefficients of an expert.
# Below it they save less than half of the time, and SQUAREM more often finds the better optimum.
QUASI_NEWTON_WORK = 5000
# A quasi-Newton step costs a third of an iteration or less, so the rules above allow more of them.
STEPS_PER_ITERATION = 3

# ---- Which runs go on

# What a run that has stopped may yet gain. Runs this close are level: either may still win.
LEVEL_MARGIN = 1.0
# Two level runs are at one optimum if the squared differences in their rows' log-likelihoods sum to
# less than this. It grows in proportion to the rows beyond SAME_OPTIMUM_ROWS, as the stopping
# rules do.
SAME_OPTIMUM = 0.2
SAME_OPTIMUM_ROWS = 1000
# They must also give this share of the units to matching experts. Swapping the experts within a
# category changes more than the rest, and stopping short of an optimum changes less.
SAME_LABELS = 0.8
# A run stops once it is below a known optimum and within this distance of it, plus this share of
# what that optimum trails the best by: there is less to lose by mistaking a poor one.
APPROACH_RADIUS, APPROACH_RADIUS_PER_GAP = 1.0, 0.5
# Each known optimum costs a little in every iteration, so only the most often reached are watched.
WATCHED_OPTIMA = 12
# More rows would add memory to each run, and nothing to that comparison.
COMPARED_ROWS = 100_000
# A short run, or a quick search, is dropped if it trails the best by this many times sqrt(rows),
# which is how the difference between two models' log-likelihoods varies from sample to sample.
DROP_MARGIN = 0.5
# The optima that are taken on to another family, or from a sample to all the rows.
FOLLOWED_OPTIMA = 5

# ---- Rivals

# An optimum within this much of the best fits about as well: BIC would differ by six at most.
RIVAL_MARGIN = 3.0
# It is a rival if, for some expert, the rows that both give to it are less than this share of
# those that either does. For two equal experts, that is when a ninth of the rows change sides.
RIVAL_OVERLAP = 0.8
MOST_RIVALS = 3

# ---- Experts on tied values

# A scale at its bound can rest on a point mass only if the bound is below this share of the
# errors about one line. NPMLE's usual bound is twice that, and ties then gain too little to matter.
POINT_MASS_BOUND = 0.2
# A peak that reaches the next recorded value within this many widths is not held up by one.
PEAK_WIDTHS = 3.0
# Tied rows at the steep side of a skewed expert lie within this many of that side's scales.
WALL_WIDTHS = 1.5
# Of the rows within one bound of the line, this share must have one of a few values, each held by
# at least so many rows. A line through many different values is a real relation that is exact.
TIED_SHARE = 0.9
LEAST_TIES = 3

# ---- When the best optimum is confirmed

# The first starts come in batches of these sizes, so that an easy fit can stop after four.
FIRST_BATCHES = (4, 2, 2, 2)
# A fit that trails the others in the criterion gets a quick search of this many runs, or if it is
# close behind a moderate one with this share of the budget.
QUICK_RUNS = 20
MODERATE_SHARE = 1 / 3
# What further search may gain beyond a moderate one, as a constant and a multiple of sqrt(rows).
GAIN_BEYOND_MODERATE = (3.0, 0.05)
# A family that gains less than this for each expert over the family nested in it has the same
# optima, and needs no search of its own. Under the nested family, the mean gain is about a half.
NESTED_GAIN_PER_EXPERT = 2.0
# The runs that must reach the best optimum. One or two often do so for a poor one.
RUNS_TO_CONFIRM = 3
# Below this entropy per row, with the gate left out, the response alone tells the experts apart.
# Such a likelihood seldom has a second good optimum.
EVIDENT_ENTROPY = 0.15
# Each round has one start from each move, and this many fresh ones to reach distant optima.
FRESH_STARTS_PER_ROUND = 2
# The chance that a move passes over an optimum for the next below it. The best is not always the
# nearest to a better one.
NEXT_OPTIMUM_CHANCE = 0.75
# Optima that differ by less than this, in squared log-likelihood per row, are in one basin. Moves
# start from the best of each basin, or a steep gate's many variants would take up all of them.
BASIN_RADIUS = 0.01
MOST_BASIN_OPTIMA = 60  # a move all but never starts from one further down
# A smaller gain is the same optimum reached more exactly.
LEAST_IMPROVEMENT = 0.1
# The runs that must pass without improvement, beyond as many as it took to find the best. On the
# tone data, one run in twenty reaches the best two Normal experts. Such narrow optima fade as the
# rows grow, so beyond PATIENCE_ROWS the number falls in proportion, down to LEAST_PATIENCE.
PATIENCE, PATIENCE_ROWS, LEAST_PATIENCE = 80, 800, 12
# More must pass for each other optimum near the best, since many such mean that there are more to
# find. Such an optimum counts for less the more it trails, and for nothing at the drop margin.
PATIENCE_PER_OPTIMUM = 24
# The budget of runs is this over the rows times the coefficients, to which a run's cost is
# proportional, and within the two limits.
WORK_BUDGET = 1.5e8
FEWEST_RUNS, MOST_RUNS = 40, 1000
# Fewer coefficients make a run no cheaper, since the rows' densities then take most of the time.
FEWEST_COUNTED_COEFFICIENTS = 80

# ---- The sample on which the starts are tried, when there are very many rows

# Enough for the sample to have the same good optima as all the rows.
SAMPLE_ROWS = 4000
SAMPLE_ROWS_PER_COEFFICIENT = 50
# A sample saves too little unless there are this many times as many rows.
LEAST_SAMPLE_RATIO = 3
# A steeper gate wins on a sample by cutting between its particular rows, and hides the optima that
# hold for all. A gate that really is steeper becomes so on all the rows.
SAMPLE_GATE_BOUND = 20.0

# ---- Fresh starts

# Every row keeps this share in every expert, so that a small or empty part still fixes a line.
LEAST_MEMBERSHIP = 1e-4
# A split leaves the old expert a share of its rows between these, so that groups of unequal size
# are found too.
SPLIT_SHARES = (0.15, 0.9)
# The sets of lines through a few rows, of which a start by lines takes the best.
LINE_TRIALS = 4
# Starts see a censored response as a draw from a regression, which settles within this many rounds.
CENSORED_DRAW_ROUNDS = 10
# Noise of this size settles ties, which rounding would settle differently in other units.
TIE_NOISE = 1e-3

# ---- Moves from a known optimum

# Gates have many optima that differ in steepness, by one or two orders of magnitude.
STEEPER_GATE = Range(2, 20)
SOFTER_GATE = Range(0.02, 0.5)
# How far a boundary moves, as a share of the distance to the nearest other expert's gate, and how
# much steeper it becomes.
GATE_SHIFT = Range(0.1, 1)
SHIFTED_GATE = Range(0.7, 5)
# A steep gate would not let random weights move any row, so it is softened first.
REWEIGHTED_GATE = Range(0.3, 1)
# Long enough to leave the optimum, and too short to reach that of the random weights.
REWEIGHTED_RUN = StoppingRule(1e-4, 12)
# The gate fitted to a partition is a soft one, under which the new expert would dissolve.
REARRANGED_GATE = Range(1, 8)
# Just long enough for the other experts to take over the rows of one that is removed.
TAKE_OVER_RUN = StoppingRule(1e-3, 3)
# A new expert takes the rows nearest to one row, at least this many for each coefficient. The
# response counts in that distance from hardly at all to more than any covariate.
NEW_EXPERT_ROWS_PER_COEFFICIENT = 4
RESPONSE_IN_DISTANCE = Range(0.1, 3)
# Sarle's coefficient is 1 for a covariate with two values and 5/9 for a uniform one. Adjusting a
# dummy for the covariates before it lowers it a little.
BIMODALITY = 0.7
MOST_EXCHANGES = 12
# A fixed bound below this fraction of an expert's scale lets a few rows hold its line in place.
# Then the maxima are lines through a few rows, and this many are tried.
NARROW_BOUND = 0.2
NARROW_STARTS = 100

# ---- Each expert's bound on scales

# From this many rows for each coefficient, NPMLE loses under 5% to least squares on Normal errors
# without a floor.
AMPLE_ROWS_PER_COEFFICIENT = 20
# A line of no more coefficients has few rows to gain by, so its floor follows its equal share of
# the rows, even where it has fewer. That leaves the paper's fits without one.
FEW_COEFFICIENTS = 3
# A bound is lowered by this factor at a time, and in all by at most 4^8, or about 65,000.
BOUND_FACTOR = 4.0
MOST_BOUND_STEPS = 8
# A scale within this ratio of its bound is at it.
AT_BOUND = 1.001
# An expert with one scale keeps a lower bound for any gain beyond rounding.
LEAST_BOUND_GAIN = 1e-3

# ---- Random effects, whose variances are relative to the errors'

# A start has at least this much, since the iteration is slow to leave zero.
LEAST_FIRST_VARIANCE = 0.25
# A variance may be zero if it is under this share of that of the largest group's mean error.
SMALL_VARIANCE = 0.01

# ---- Threads that share the rows of one run

# On fewer rows, threads would wait for each other longer than they compute.
ROWS_PER_PART = 50_000
MOST_PARTS = 8
# In about nanoseconds. A run that cannot take longer needs no thread for Ctrl-C to stop it.
BRIEF_WORK = 5e8
