"""How many reports fell inside their predicted range, against a count made from the other tables."""

import numpy as np
from toolkit import PHI, dated, estimate, outbreaks, robust


def test_calibrated_counts_the_reports_inside_the_band_of_its_signal_and_no_day_without_one():
    counts = outbreaks(1, cases=400, dispersion=30).iloc[:, 0].astype(float)
    counts.iloc[-20], counts.iloc[-30] = 20 * counts.iloc[-20], np.nan
    result = estimate(counts, model="calibrated")
    signal = result.signals.dropna(subset="observed")
    inside = signal["observed"].between(signal["value_lower"], signal["value_upper"])
    assert result.details.loc[0, ["reports_checked", "reports_inside"]].tolist() == [69, inside.sum()]
    assert 62 <= inside.sum() <= 68


def test_the_papers_model_passes_on_poisson_counts_and_fails_on_noisy_ones():
    rng, shares = np.random.default_rng(0), []
    for noise in (0, 0.2):
        cases = [20_000] * len(PHI)
        for _ in range(80):
            cases.append(rng.poisson(PHI[::-1] @ cases[-len(PHI) :] * np.exp(rng.normal(0, noise))))
        details = robust(dated(cases), reporting="as-is", sampler="none").details
        shares.append(details["reports_inside"][0] / details["reports_checked"][0])
    assert shares[0] > 0.9
    assert shares[1] < 0.5
