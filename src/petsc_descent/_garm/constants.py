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
