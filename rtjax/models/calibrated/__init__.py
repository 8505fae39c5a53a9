"""The default model, of the reports as they come. The files follow its definition in docs/calibrated.md.

log_r, priors, beliefs: the prior of log R, that of a positive quantity, and the scales that a user can set.
infections/: the `Infections` protocol and its two forms.
signals/: from infections to the mean of a report, the `Law` protocol, and the laws.
posterior: their composition, as a density for the sampler.
regions, preparing, measures, series, completing: from the data to a region's signals.
design, first_guess: from those to the parts, and a start for the chains.
pooling, predicting, nowcast, futures, outlooks, prior_draws: other uses of the same parts.
model, collecting, commentary: the `Model`, its `Fit`, and what is said of that.
"""
