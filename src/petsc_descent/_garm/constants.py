"""Every constant of GARM's heuristics, with its reason. docs/garm.md has their rules.

Those that depend on rounding are given for double precision, and go through `calls.scaled`.
"""

# --- How far a round goes

#: Krylov steps aim this far below the tolerance, to leave room for what they cannot see.
TOLERANCE_MARGIN = 0.8
#: A round with no new Jacobian gains at least this, whatever Newton's method might do.
LEAST_ROUND_GAIN = 1e-2
#: A step that comes this close to Newton's own gain counts as a Newton step.
NEWTONS_SLACK = 3.0
#: A round does not end this close to the tolerance: one more step will do, and saves an iteration.
NEARLY_DONE = 10.0
#: After this fall of the residual, which is what PETSc asks of a linear solve by default, the
#: steps have met the slow modes, and show how large an error a residual stands for.
TRUSTED_FALL = 1e-5
#: That test is aimed at only if it lies this far above the tolerance: about one step.
WORTH_STOPPING_SHORT = 30.0
#: The gain of the round that only measures the error for -snes_stol.
MEASURING_GAIN = 0.3

#: The share of the residual's digits that the error must have too. Ill conditioning takes the rest.
SHARE_OF_DIGITS = 0.75
#: A shortfall beyond this shows a residual norm that is no guide: the program's KSP takes over.
BLIND_NORM = 1e2
#: An equation this much heavier than the typical one takes that many digits from the others.
UNEVEN_ROWS = 1e3
#: Over a fall of the residual by less than this, its make-up does not change much.
SIMILAR_RESIDUAL = 1e3

# --- How far a linear solve goes

#: The misfit assumed before any is known.
FIRST_MISFIT = 2e-2
#: The linear residual is taken to this share of the misfit: more would be lost in it.
SHARE_OF_MISFIT = 0.7
#: The same where each step must be as good as Newton's.
SHARE_OF_MISFIT_IF_CHECKED = 0.05
#: A looser solve no longer follows Newton's direction.
LOOSEST_SOLVE = 0.1
#: Digits that cost less than this share of a residual are solved for, since one might be saved.
NEARLY_FREE = 0.2
#: Digits solved for on the word of an estimated misfit, before a residual has to confirm it.
UNCONFIRMED_DIGITS = 3
#: A linear solve that would end within this factor of the aim goes all the way.
WITHIN_REACH = 4.0
#: A cycle of GMRES that leaves more than this crawls: each linear solve would have a long plateau.
CRAWL = 0.6
#: GMRES is restarted if it should end within this many more cycles.
CYCLES_WORTH_RESTARTING = 2
#: PETSc's default limit on the steps of a linear solve.
LONGEST_SOLVE = 10_000
#: Factors that leave less than this are exact: not shifted, and not of another matrix.
EXACT = 1e-8
#: A new direction with no more than this outside the old ones is only rounding.
DEPENDENT = 1e-10
#: A Krylov step that leaves more of the residual than this has stagnated.
STAGNATION = 0.9

# --- Steps on an old Jacobian

#: The pairs kept for extrapolation within a solve. It seldom has more steps on one Jacobian.
SECANTS = 4
#: A step that no line search has seen must leave no more of the residual than this.
CONTRACTION = 0.8
#: Above this misfit the iterate is far from the root, and only Newton's path is safe.
FAR = 0.5
#: Along a quadratic, the step after a Newton step has twice its misfit.
SECOND_STEP_MISFIT = 2.0
#: A Jacobian whose own error is above this is only approximate, so secants stay useful.
APPROXIMATE = 1e-2
#: Newton's misfit at least halves in each step, unless its Jacobian is approximate.
NEWTONS_SPEED_UP = 0.5
#: That is looked into only if a residual costs less than this share of a renewal.
PROBE_SHARE = 1 / 3
#: With so few evaluations left, each must be a Newton step.
FEW_RESIDUALS = 20

# --- Renewal

#: The share of a renewal's price that steps must have wasted: above the noise of whole steps.
WASTE_BEFORE_RENEWAL = 0.25
#: Old factors lose about this many Krylov steps in a Jacobian's life, and Newton's exact path.
STEPS_ON_OLD_FACTORS = 12.0
#: GMRES speeds up, so its first steps foretell no more than this many times their number.
FURTHEST_FORECAST = 2.0
#: Below this misfit a Jacobian is likely to serve for the rest of the solve.
LASTING_MISFIT = 0.2
#: The weight left to what earlier preconditioners did, at each rebuild.
MEMORY_OF_RATE = 0.25

# --- The first guess

#: Past solves kept: enough for a polynomial in time, or for the stages of a Runge-Kutta step.
PAST_SOLVES = 6
#: The weight of the last solve's change of x in the fit, against the residual's. It decides where
#: residuals cannot, as with equal load steps.
WEIGHT_OF_LAST_CHANGE = 1e-2
#: A guess is tried if the fit leaves less of the residual than this, and is trusted next time
#: if it left less of the error than this.
USEFUL_GUESS = 0.5
#: A trusted guess may raise the residual this much, as a Newton step does in a slender structure.
RISE_OF_TRUSTED_GUESS = 100.0
#: Against rounding, the fit is damped this many times more for each solve of a pair's age.
DAMPING_WITH_AGE = 4.0
#: The same for the newest pair, in rounding units: above the error of a long dot product.
LEAST_DAMPING = 100.0

#: A move on the word of earlier solves is looked into if it is more than this share of u, unless
#: the last guess missed by less than this share, and the move is about as long as the last.
LONG_MOVE, ABOUT_AS_LONG = 0.05, 1.5
#: The halves of such a move may differ in slope by this. A parabola's do at its double root.
MOST_BEND = 0.5

# --- Rounding

#: A relative step that is short enough to hide curvature, and long enough to stand above noise.
LINEAR_STEP = 1e-4
#: A tiny step with a misfit above this may have met the noise.
NOISY_MISFIT = 0.3

#: Steps at that level: one ends a round, and one more measures the error.
STEPS_AT_ROUNDING = 2

# --- Steps on the residual, within rounds

#: They are fewer than Krylov steps by half or more, so a residual may cost this many of those.
RESIDUAL_WORTH_KRYLOV_STEPS = 2.0
#: A program that allows fewer evaluations than this has set its limit for Newton.
RESIDUALS_FOR_AN_EXCURSION = 20_000
#: Where f is sampled on the way to their answer: near each end, for its slope there, and between.
SAMPLES_OF_A_SEGMENT = (0.01, 0.25, 0.5, 0.75, 0.99)

# --- Falling back

#: Newton's default limit. A solve that has got nowhere by then is done again by Newton's steps.
NEWTONS_ITERATIONS = 50
#: Below this limit a program is counting steps, and does not expect convergence.
SHORTEST_LIMIT_TO_REPLAY = 10
#: A solve that has not fallen by this has got nowhere.
NOWHERE = 1e-3

# --- Prices, in products with the Jacobian, as measured in PETSc's tutorials and in DOLFINx

#: A residual and a Jacobian, by the kind of DM: a stencil, PETSc's finite elements, any other.
STENCIL_PRICES = (3.0, 30.0)
PLEX_PRICES = (300.0, 600.0)
OTHER_PRICES = (12.0, 70.0)
#: Triangular solves and smoothers take this much longer for each flop than a product.
APPLY_MARKUP = 1.5
#: The sparse products of a multigrid build take this much longer for each flop.
BUILD_MARKUP = 2.0
#: An application that counts no flops, as hypre's: that of a V-cycle.
UNCOUNTED_APPLY = 10.0
#: What any build costs, in copies and indices.
LEAST_BUILD = 5.0
#: A build that counts no flops, as MUMPS's, in applications. Each so many flops an unknown in
#: an application add one more, since a factorization grows with the square of its rows.
UNCOUNTED_BUILD, FLOPS_FOR_ONE_MORE = 6.0, 100.0
#: Passes over a vector in a Krylov step and around a residual.
KRYLOV_PASSES, STEP_PASSES = 10, 30
#: Assumed of a matrix that has no entries to count.
ENTRIES_IN_A_ROW = 10

# --- As a KSP

#: aᴴTb and (Ta)ᴴb may differ by this share of their bound, by rounding in a symmetric T.
ASYMMETRY = 1e-8
#: Two steps show symmetry. The third shows outliers, even if the residual had little of them.
OPENING_STEPS = 3
#: A spectrum with no gap at its top shrinks the products by less than this in a step.
SHRINKING = 0.8
#: Outliers whose sizes over the rest multiply to the inverse of this make CG take half as many
#: steps again. A gap of 1.5 between neighbours shows that within this many steps.
OUTLIERS, LONGEST_OPENING = 1e-6, 10
#: The short recurrence is watched this often, which adds under a dot product to a step.
STEPS_BETWEEN_SYMMETRY_TESTS = 8
#: It needs each direction conjugate to the last. Rounding leaves far less than this of the pivot.
LOST_CONJUGACY = 1e-2
#: A step on a pivot this far below the operator's norm would cost the residual half its digits.
VANISHING_PIVOT = 1e-8
#: After one has vanished, more will, and rounding lifts them a little each time.
SMALL_PIVOT = 1e-3
#: A new vector that leaves less than this outside the basis is orthogonalised again.
CANCELLATION = 0.1
#: IDR(s) takes about 1 + 1/s times the products of full GMRES, and 3s vectors.
MOST_SHADOWS = 8
#: Its relaxation is as long as if the residual and its image had this cosine (Sleijpen and van
#: der Vorst), since a shorter one leaves the next steps to rounding.
LEAST_COSINE = 0.7
#: Its residual may rise by the inverse of this, and still leave some digits to gain.
DIGITS_LEFT_BY_A_SPIKE = 1e-12
#: At this gain a step, in logarithms, GMRES ends in a cycle or two and loses little to restarts.
FAST_RATE = 0.2
#: IDR's plateau may last this many windows, or this many times the solve so far if GMRES is stuck.
PLATEAU = 4
#: Against a known rate, it gets this many windows to pick up speed, or the time of one digit.
SHORTEST_TRIAL = 2
#: It is tried again when GMRES's rate has fallen to this share, so the trials lost stay few.
SLOWED = 0.5
#: Ritz values whose imaginary parts reach this share of the real ones.
TALL = 0.5
#: A true residual this far above the recurrence's, and above this share of the cycle's first, is
#: not rounding.
CREDIBLE_GAP, INEXACT = 4.0, 1e-6
#: After a false alarm the recurrence must pass the test by up to this factor.
WIDEST_MARGIN = 8.0
#: Phases with no gain before giving up: enough for several trials of each method.
MOST_FRUITLESS_PHASES = 12
#: Columns further apart than this in size cost least squares four digits, and are worth scaling.
UNEVEN_COLUMNS = 100.0
#: Products that measure each column to within a factor of two or so.
COLUMN_PROBES = 8

# --- Steps on the residual: the relaxation

#: αL. Below 2, so that no mode grows, and above 1, since the fit takes out the largest ones.
LINEAR_RELAXATION = 1.5
#: The same where the ripples that a long step leaves in u bend the secants.
RELAXATION = 1.2
#: Steps that suit the Jacobian end below what the fit promised. This much above, in the mean of
#: a period, is beyond the scatter of those that do.
MOST_MEAN_RISE = 1.1
#: A row whose product is this close to its argument is the identity's: above the product's error.
IDENTITY_ROW = 1e-6
#: The relative step of the first product. Its rounding must not hold back a nearly linear problem.
LONG_DIFFERENCE = 1e-4
#: The first cycles, whose steps are read for a larger L than the first product showed.
CALIBRATING_CYCLES = 3
#: A fit that leaves less than this has moved further than the step, and spoils that reading.
GOOD_FIT = 0.5
#: An overshoot is L's fault if Arnoldi's process then finds it this much larger.
LARGER_EIGENVALUE = 1.05
#: Pairs that the window gives up to hold Arnoldi's basis.
SLOTS_FOR_ARNOLDI = 4

# --- Steps on the residual: Chebyshev's

#: Cycles between reviews: enough to see a rate, and to repay what a review costs.
PERIOD = 12
#: A period that leaves more of the residual than this is slow, and calls for more steps a cycle.
SLOW_PERIOD = 0.15
#: Fewer would not repay their estimate of L. More would outrun the nonlinearity.
FIRST_DEGREE, LAST_DEGREE = 4, 32
#: Their interval reaches this far beyond L, which is estimated from below.
TOP_MARGIN = 1.1
#: It reaches down to (this/degree)² of its top, which is about as far as they can damp.
BOTTOM_REACH = 0.75
#: Ritz values with more than this share of imaginary part lie outside their ellipse.
MOST_IMAGINARY = 0.03
#: A nonnormal Jacobian with a real spectrum gives this much growth, and recovers.
MOST_LINEAR_GROWTH = 4
#: Where a residual is nearly linear and symmetric, they only lower it. So any growth beyond a
#: trace shows kinks or curvature, on which single steps do better.
MOST_GROWTH = 1.05
#: Single steps last for this many times `depth`: the window's opening, and time for a solve that
#: has just left its plateau there to show that it is fast.
FIRST_WINDOWS = 3
#: Periods of single steps: at least at the start, after an overshoot, and after a complex
#: spectrum or growth.
FIRST_PERIODS, PERIODS_AFTER_OVERSHOOT, PERIODS_IF_UNSUITED = 2, 3, 4

# --- Steps on the residual: the window

#: The newest pairs are never merged: they carry the short recurrence of a symmetric problem.
RECENT_PAIRS = 2
#: The fit's damping of a pair: above the error of a dot product when it is
#: new, and growing with each cycle, so that newer pairs are preferred where they are dependent.
NEWEST_PENALTY, PENALTY_GROWTH, OLDEST_PENALTY = 1e-13, 1.67, 1e-9
#: Two fits in a row that agree this closely have found the same point.
UNMOVED = 0.999
#: A relaxation at most doubles g, so a residual this far above the fit's shows wrong pairs.
BROKEN_PROMISE = 4

# --- Steps on the residual: the preconditioner

#: After a period that leaves less than this, the solve ends before a rebuild could pay.
FAST_PERIOD = 1e-2
#: The factor by which M⁻¹J may change before M is rebuilt.
MOST_DRIFT = 1.25
#: A fall of g that leaves it no digits to steer by.
VANISHED = 1e-9

# --- Steps on the residual: trouble

#: A step that raises ‖g‖ this much has left the range of the window's linear model.
MOST_RISE_IN_A_STEP = 10
#: Over the best so far. Extrapolation recovers from less.
MOST_RISE_IN_ALL = 300
#: What counts as progress at all, and as enough to try the cycles again with no rescue.
GAIN, GOOD_GAIN = 0.99, 0.5
#: Cycles with no progress before a rescue: about two windows' worth.
PATIENCE = 3 * PERIOD
#: The share of a run's cycles that a plateau may last. Waiting then adds at most that to its cost.
LONGEST_PLATEAU = 0.5
#: The wait doubles up to here. Beyond it, rounding or a local minimum is the likelier cause.
MOST_PATIENCE = 1000
#: Rescues with no progress before giving up: enough for six leaps.
MOST_FRUITLESS_RESCUES, RESCUES_BETWEEN_LEAPS = 40, 6
#: How far above the best ‖g‖ the first leap out of a local minimum may go.
FIRST_LEAP = 1e3
#: A rescue's linear solve and line search are PETSc's defaults: tolerance, and Armijo's constant.
RESCUE_TOLERANCE, SUFFICIENT_DECREASE = 1e-5, 1e-4
#: Enough to shorten its step a millionfold.
MOST_HALVINGS = 20
