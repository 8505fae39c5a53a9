"""The default model, of the reports as they come. The files follow its definition in docs/calibrated.md.

log_r, terms, term_sums, priors, beliefs: the prior of log R, its further terms and their sum, the prior of a positive
    quantity, and the scales that a user can set.
infections/: one step of the epidemic, and the two forms of `Infections` that scan it.
signals/: from infections to the mean of a report, groups of signals, the base class `Law`, and the laws.
posterior, whitening, target: their composition, as a density for our sampler and for any other.
building, checking: the stages as functions for users, and the checks of users' own parts.
regions, preparing, measures, series, completing: from the data to a region's signals.
questions, effects: from the options to terms and scenarios, and what the terms' draws say.
design, first_guess: from those to the parts, and a start for the chains.
pooling, predicting, nowcast, futures, outlooks, blend, totals, converting, prior_draws: other uses of the same parts.
model, collecting, commentary: the `Model`, its `Fit`, and what is said of that.
"""
