// What each of a region's charts holds. Axes follow the estimates, so that one wild value cannot flatten the rest.

const allDays = [...days, ...future];

function valuesOf(region) {
  const bands = ["r", "denoised", "infections", "nowcast"].map((name) => [name, bandOf(region, name)]);
  const ahead = ["forecast_r", "forecast_count"].map((name) => [name, bandOf(region, name, future.length)]);
  const plain = ["count", "imported", "limit", "prob_above_1", "trend", "trend_slow", "flag", "prob_over"].map((name) => [name, series(region, name)]);
  const values = Object.fromEntries([...bands, ...ahead, ...plain]);
  values.bar = columns.bar ? series(region, "bar") : values.count;
  values.scenarios = scenariosOf(region);
  values.signals = further.map((signal, index) => {
    const of = (part, read) => read(region, `signal${index + 1}_${part}`, allDays.length);
    return { ...signal, observed: of("observed", series), limit: of("limit", series), value: of("value", bandOf), ratio: of("ratio", bandOf) };
  });
  // Where the count is as good as final, a nowcast would only cover the bars.
  const firstOpen = days.findIndex((_, t) => hasFlag(values.flag[t], "incomplete") || values.nowcast.values[t] > 1.02 * values.count[t] + 1);
  for (const part of Object.values(values.nowcast)) part.fill(NaN, 0, firstOpen < 0 ? -1 : Math.max(0, firstOpen - 1));
  return values;
}

const samples = (when, values, limit, label) => [
  { kind: "dots", label, days: when, values: values.map((value, t) => (known(limit[t]) ? NaN : value)) },
  { kind: "limits", label: "Under this limit", days: when, values: limit },
];

// A further signal beside the range in which its reports are expected, and a count's ratio to the main signal.
function signalCharts(signal, index, start) {
  const most = (...arrays) => highest(...arrays.map((values) => values.slice(start)));
  const top = 1.05 * Math.min(payload.axes.above_the_fit * most(signal.value.values) || Infinity, most(signal.observed, signal.limit, signal.value.upper));
  return [
    top > 0 && {
      id: `signal-chart-${index}`, title: signal.title, height: 170, range: [0, top], format: tickOf(signal), whole: signal.adds_up,
      layers: [
        ...curve(allDays, signal.value, "estimate", "Predicted", "95% of reports"),
        ...samples(allDays, signal.observed, signal.limit, "Reported"),
        offTheScale(allDays, signal.observed, top),
      ],
    },
    most(signal.ratio.values) > 0 && {
      id: `ratio-chart-${index}`, title: `${signal.name}: for each one of the main signal`, height: 120, format: tick,
      range: [0, 1.05 * Math.min(2.5 * most(signal.ratio.values), most(signal.ratio.upper))], layers: curve(allDays, signal.ratio, "estimate", "Ratio", "95% interval"),
    },
  ];
}

function countCharts(values, start) {
  const { count, bar, imported, limit, denoised, infections, nowcast, forecast_count: ahead, scenarios } = values;
  const most = (...arrays) => highest(...arrays.map((array) => array.slice(start)));
  const all = bar.map((value, t) => value + (imported[t] || 0));
  const fitted = most(denoised.values, main.adds_up ? infections.values : []);
  const cap = fitted ? Math.max(payload.axes.above_the_fit * fitted, 1.2 * highest(ahead.values), main.adds_up * Math.min(payload.axes.few_cases, most(all))) : Infinity;
  const wanted = Math.max(most(all, limit, denoised.upper, nowcast.upper), fitted, highest(ahead.upper));
  const top = 1.05 * Math.max(main.adds_up ? 2 : Number.MIN_VALUE, highest(...scenarios.map(({ of }) => of("count").values)), Math.min(cap, wanted));
  const isOdd = (t) => payload.odd_reports.some((word) => hasFlag(values.flag[t], word));
  const isSpread = bar.some((value, t) => t >= start && known(value) && Math.abs(value - (count[t] || 0)) > 0.02);
  const label = `Reported${columns.nowcast ? " so far" : ""}${isSpread ? ", batches spread out" : ""}`;
  const infected = curve(days, infections, "infections", main.adds_up && "By date of infection");
  return [
    {
      id: "counts-chart", title: main.title, height: 210, range: [Math.max(-0.2 * top, -most(bar.map((value) => -value))), top], format: tickOf(main), whole: main.adds_up,
      layers: [
        { kind: "bars", style: "imported", label: "Imported", days, values: all.map((value, t) => (imported[t] > 0 ? value : NaN)) },
        main.adds_up && { kind: "bars", label, days, values: bar },
        ...curve(days, denoised, "estimate", "Fitted", "95% interval"),
        ...(main.adds_up ? infected : []),
        ...curve(days, nowcast, "nowcast", "Nowcast"),
        ...curve(future, ahead, "forecast", "Forecast"),
        ...scenarioLines(scenarios, "count"),
        ...samples(days, main.adds_up ? [] : count, limit, label),
        { kind: "crosses", style: "flagged", label: "Odd report", days, values: all.map((value, t) => (isOdd(t) && value <= top ? Math.max(0, value) : NaN)) },
        offTheScale(days, all, top),
      ].filter(Boolean),
    },
    ...values.signals.flatMap((signal, index) => signalCharts(signal, index, start)),
    !main.adds_up && most(infections.values) > 0 && {
      id: "infections-chart", title: payload.axes.infections, height: 140, format: tick, layers: infected,
      range: [0, 1.05 * Math.min(payload.axes.above_the_fit * most(infections.values), most(infections.upper))],
    },
  ];
}

const typicalTop = (values) => [...values].filter(known).sort((a, b) => a - b).find((_, t, sorted) => t >= Math.floor(0.95 * sorted.length)) ?? 0;

function rChart({ r, forecast_r: ahead, flag, scenarios }, start) {
  const shown = [r.values, r.lower, r.upper].map((values) => values.slice(start));
  const lines = scenarios.map(({ of }) => of("r").values);
  const cap = Math.max(2.5, 1.5 * typicalTop(shown[0]), 1.2 * (r.values.findLast(known) ?? 0));
  const high = Math.max(1.1, highest(...lines), Math.min(cap, highest(...shown, ...Object.values(ahead))));
  const low = lowest([0.9], ...shown, ...Object.values(ahead), ...lines);
  const top = high + 0.05 * (high - low);
  const shaded = (word, style, label) => ({ kind: "shade", style, label, days, values: r.values.map((value, t) => (known(value) && hasFlag(flag[t], word) ? top : NaN)) });
  return shown[0].some(known) && {
    id: "r-chart", title: "Reproduction number R", height: 230, range: [Math.max(0, low - (top - high)), top], level: 1, format: String,
    layers: [
      shaded("unseen", "beyond", "Not yet seen"),
      shaded("prior_only", "flagged", "Too few cases to say"),
      ...curve(days, r, "estimate", "Estimate", "95% interval"),
      ...curve(future, ahead, "forecast", "Forecast"),
      ...scenarioLines(scenarios, "r"),
      ...interventionMarks((high + top) / 2),
      offTheScale(days, r.values, top),
    ],
  };
}

function trendChart({ trend, trend_slow }, start) {
  const slopes = [...trend.slice(start), ...trend_slow.slice(start)].filter(known).map(Math.abs);
  const steepest = 1.15 * Math.max(0.005, Math.abs(trend.findLast(known) ?? 0), Math.min(highest(slopes), 3 * typicalTop(slopes)));
  return slopes.length > 0 && {
    id: "trend-chart", title: "Trend: change of R a day", height: 140, range: [-steepest, steepest], level: 0, format: String,
    layers: [
      { kind: "line", style: "estimate", label: "Trend", days, values: trend },
      { kind: "line", style: "slow", label: "Slow trend", days, values: trend_slow },
    ],
  };
}

// From index `start` on.
const chartContents = (values, start) => [...countCharts(values, start), rChart(values, start), endingChart(values), trendChart(values, start)].filter(Boolean);

// The share of a count that is in after each delay, if that was learned.
function delayChart(region) {
  const { values, lower, upper } = bandOf(region, "delay_share");
  const delays = indices([0, values.findLastIndex(known)]).map((row) => row * run.period);
  const ticks = (first, last, wanted) => valueTicks(0, last / run.period, wanted).filter(Number.isInteger).map((row) => [row * run.period, plural(row, unit)]);
  return delays.length > 1 && {
    id: "delay-chart", title: "Share of a count that is in, by delay", height: 160, span: [0, delays.at(-1)], ticks,
    range: [0, 1.05 * highest([1], upper)], level: 1, format: (value) => `${Math.round(100 * value)}%`,
    layers: curve(delays, { values, lower, upper }, "nowcast", "As learned", "95% interval"),
  };
}
