// What the numbers mean, in plain words.

const VERDICTS = {
  growing: { label: "growing", style: "up", sentence: "The epidemic is growing." },
  unclear: { label: "unclear", sentence: "It is unclear whether the epidemic is growing or shrinking." },
  shrinking: { label: "shrinking", style: "down", sentence: "The epidemic is shrinking." },
  above: { label: "with R above 1", style: "up", sentence: "R is estimated above 1. There is no interval to say how sure that is." },
  below: { label: "with R up to 1", style: "down", sentence: "R is estimated at 1 or below. There is no interval to say how sure that is." },
  over: { label: "very likely over", style: "down", sentence: "The outbreak is very likely over." },
  unreliable: { label: "not converged" },
  borrowed: { label: "with R from their neighbours" },
  unsupported: { label: "with too few reports for a nowcast" },
  silent: { label: "with too few cases to say", sentence: "The latest counts say next to nothing about R, so there is no current estimate." },
  none: { label: "without a current estimate" },
};

function verdict({ latest, last, status, unreliable, silent, prob_over }) {
  if (isOver({ prob_over })) return VERDICTS.over;
  if (silent) return VERDICTS.silent;
  if (unreliable) return { unsupported: VERDICTS.unsupported, no_cases: VERDICTS.borrowed, insufficient_data: VERDICTS.borrowed }[status] ?? VERDICTS.unreliable;
  if (last < days.length - 1) return VERDICTS.none;
  if (!known(latest.r_lower)) return latest.r > 1 ? VERDICTS.above : VERDICTS.below;
  return latest.r_lower > 1 ? VERDICTS.growing : latest.r_upper < 1 ? VERDICTS.shrinking : VERDICTS.unclear;
}

const PROBLEMS = {
  not_converged: "Not converged: do not rely on these numbers.",
  unsupported: "The reports cannot support the latest numbers.",
  no_cases: "There is no R to estimate.",
  insufficient_data: "Too little data to estimate R.",
  failed: "The estimation failed.",
};

function diagnostics(region) {
  const { status, rhat, ess_bulk, ess_tail, lambda_r, lambda_o } = region;
  const short = (value) => Number(value.toPrecision(3));
  const sampled = known(rhat) || known(ess_bulk);
  return [
    status === "ok" ? (sampled ? "The sampler converged." : "The estimate was computed without sampling.") : PROBLEMS[status],
    status === "ok" && region.message,
    known(rhat) && `The independent chains ${rhat <= 1.01 ? "agree" : "disagree"}: R-hat is at worst ${fixed(rhat, 3)}, and should be at most 1.01.`,
    known(ess_bulk) && known(ess_tail) &&
      `On the worst ${unit}, the draws are worth ${cases(Math.floor(ess_bulk))} independent ones for R and ${cases(Math.floor(ess_tail))} ` +
        `for its interval (bulk and tail effective sample size)${run.min_ess ? `; the target is ${cases(run.min_ess)}` : ""}.`,
    known(lambda_r) && !region.infections_form && `Smoothing weight ${short(lambda_r)}${known(lambda_o) ? `, outlier weight ${short(lambda_o)}` : ""}.`,
  ].filter(Boolean);
}

function dateRanges(ranges) {
  const written = ranges.map(([first, last]) => (first === last ? fullDate(days[first]) : `${fullDate(days[first])} to ${fullDate(days[last])}`));
  return written.length > 6 ? `most recently ${written.slice(-6).join(", ")}` : written.join(", ");
}
