// One region: headline numbers, charts with a shared cursor, flags, diagnostics and the values.

function facts(region) {
  const { latest, last, doubling_time: doubling, growth_rate: growth } = region;
  const fact = (title, value, remark) => html("div", {}, html("dt", {}, title), html("dd", {}, value, html("small", {}, remark)));
  const rate = (value) => `${signed(100 * value, 1)}%`;
  const [slowest, fastest] = [region.growth_rate_lower, region.growth_rate_upper];
  // A doubling time means nothing while the cases might as well be halving.
  const timed = known(doubling) && Math.abs(doubling) < 365 && !(slowest < 0 && fastest > 0);
  return html("dl", { id: "facts" },
    fact(`${hasFlag(series(region, "flag")[last], "unseen") ? "Projected R" : "R"} on ${fullDate(days[last])}`, fixed(latest.r), known(latest.r_lower) && `95% interval ${interval(latest.r_lower, latest.r_upper)}`),
    known(latest.prob_above_1) && fact("Probability above 1", percent(latest.prob_above_1)),
    known(latest.trend) && fact("Trend", trendCell(region), "change of R a day"),
    known(growth) && fact("Growth of cases a day", rate(growth), known(slowest) && `${rate(slowest)} to ${rate(fastest)}`),
    timed && fact(doubling > 0 ? "Doubling time" : "Halving time", `${cases(Math.abs(doubling))} days`, "at this rate"));
}

const tick = (value) => (value < 1e15 ? COMPACT.format(value) : value.toExponential(0));
const formatOf = ({ adds_up }) => (adds_up ? cases : amount);

// A further signal beside the range in which its reports are expected, and a count's ratio to the main signal.
function signalCharts(signal, index, start) {
  const when = [...days, ...future];
  const most = (name) => Math.max(0, ...signal[name].slice(start).filter(known));
  const estimate = (name, label, bandLabel) => [
    { kind: "band", style: "estimate", label: bandLabel, days: when, lower: signal[`${name}_lower`], upper: signal[`${name}_upper`] },
    { kind: "line", style: "estimate", label, days: when, values: signal[name] },
  ];
  const top = 1.05 * Math.min(2.5 * most("value") || Infinity, Math.max(most("observed"), most("value_upper")));
  return [
    top > 0 && {
      id: `signal-chart-${index}`, title: signal.title, height: 170, range: [0, top], format: tick,
      layers: [
        ...estimate("value", "Predicted", "95% of reports"),
        { kind: "dots", label: "Reported", days: when, values: signal.observed },
        { kind: "marks", style: "beyond", label: "Off the scale", days: when, values: signal.observed.map((x) => (x > top ? top : NaN)) },
      ],
    },
    most("ratio") > 0 && {
      id: `ratio-chart-${index}`, title: `${signal.name}: for each one of the main signal`, height: 120, format: tick,
      range: [0, 1.05 * Math.min(2.5 * most("ratio"), most("ratio_upper"))], layers: estimate("ratio", "Ratio", "95% interval"),
    },
  ];
}

// The charts' contents from index `start` on. Axes follow the estimates, so that one wild value cannot flatten the rest.
function chartContents(values, start) {
  const seen = (...names) =>
    names.flatMap((name) => [...values[name].slice(name.startsWith("forecast") ? 0 : start)]).filter(known).sort((a, b) => a - b);
  const most = (...names) => seen(...names).at(-1) ?? 0;
  const least = (...names) => seen(...names)[0] ?? Infinity;
  const typicalTop = (sorted) => sorted[Math.floor(0.95 * sorted.length)] ?? 0;
  const estimate = (name, label, style, when = days) => [
    { kind: "band", style, label: style === "estimate" && "95% interval", days: when, lower: values[`${name}_lower`], upper: values[`${name}_upper`] },
    { kind: "line", style, label, days: when, values: values[name] },
  ];
  const marks = (style, label, holds, height) =>
    ({ kind: "marks", style, label, days, values: days.map((_, t) => (t >= start && holds(t) ? height : NaN)) });

  const unseen = (height) => days.map((_, t) => (hasFlag(values.flag[t], "unseen") ? height : NaN));

  const ofScenarios = (column) => values.scenarios.flatMap(({ of }) => [...of(column)]).filter(known);
  const marked = markedFlags(values.flag);
  const isMarked = (bits) => (bits & marked) > 0;
  const countCap = Math.max(2.5 * most("denoised"), 1.2 * most("forecast_count")) || Infinity;
  const countTop = 1.05 * Math.max(main.adds_up ? 4 : Number.MIN_VALUE, ...ofScenarios("count"), Math.min(countCap, most("count", "denoised", "denoised_upper", "infections", "nowcast_upper", "forecast_count", "forecast_count_upper")));
  const countLow = Math.max(-0.2 * countTop, Math.min(0, least("count")));
  const flagRow = values.flag.slice(start).some(isMarked) ? 0.08 * countTop : 0;
  const rCap = Math.max(2.5, 1.5 * typicalTop(seen("r")), 1.2 * (values.r.findLast(known) ?? 0));
  const rTop = Math.max(1.1, ...ofScenarios("r"), Math.min(rCap, most("r", "r_upper", "forecast_r", "forecast_r_upper")));
  const rLow = Math.min(0.9, least("r", "r_lower", "forecast_r", "forecast_r_lower"), ...ofScenarios("r"));
  const rMargin = 0.05 * (rTop - rLow);
  const slopes = seen("trend", "trend_slow").map(Math.abs).sort((a, b) => a - b);
  const latestSlope = Math.abs(values.trend.findLast(known) ?? 0);
  const steepest = 1.15 * Math.max(0.005, latestSlope, Math.min(slopes.at(-1) ?? 0, 3 * typicalTop(slopes)));

  return [
    {
      id: "counts-chart", title: main.title, height: 210, range: [countLow - flagRow, countTop], format: tick,
      layers: [
        { kind: main.adds_up ? "bars" : "dots", label: columns.nowcast ? "Reported so far" : "Reported", days, values: values.count },
        ...estimate("denoised", "Denoised", "estimate"),
        ...estimate("infections", "Infections", "infections"),
        ...estimate("nowcast", "Nowcast", "nowcast"),
        ...estimate("forecast_count", "Forecast", "forecast", future),
        ...scenarioLines(values, "count"),
        marks("flagged", `Flagged ${unit}`, (t) => isMarked(values.flag[t]), countLow - flagRow / 4),
        marks("beyond", "Off the scale", (t) => values.count[t] > countTop, countTop),
      ],
    },
    ...values.signals.flatMap((signal, index) => signalCharts(signal, index, start)),
    seen("r").length && {
      id: "r-chart", title: "Reproduction number R", height: 230, range: [Math.max(0, rLow - rMargin), rTop + rMargin], level: 1, format: String,
      layers: [
        { kind: "band", style: "beyond", label: "Not yet seen", days, lower: unseen(0), upper: unseen(rTop + rMargin) },
        ...estimate("r", "Estimate", "estimate"),
        ...estimate("forecast_r", "Forecast", "forecast", future),
        ...scenarioLines(values, "r"),
        ...interventionMarks(rTop + rMargin / 2),
        marks("beyond", "Off the scale", (t) => values.r[t] > rTop + rMargin, rTop + rMargin),
      ],
    },
    endingChart(values),
    slopes.length && {
      id: "trend-chart", title: "Trend: change of R a day", height: 140, range: [-steepest, steepest], level: 0, format: String,
      layers: [
        { kind: "line", style: "estimate", label: "Trend", days, values: values.trend },
        { kind: "line", style: "slow", label: "Slow trend", days, values: values.trend_slow },
      ],
    },
  ].filter(Boolean);
}

// Labelled texts for index t, which runs on from the observed days into the forecast.
function reading(values, t) {
  const ahead = t >= days.length;
  const banded = (name, format) =>
    withInterval(...["", "_lower", "_upper"].map((bound) => values[name + bound][ahead ? t - days.length : t]), format);
  const format = formatOf(main);
  const others = Object.fromEntries(values.signals.map((signal) => [signal.title, formatOf(signal)(signal.observed[t])]));
  if (ahead) return { Date: fullDate(future[t - days.length]), Denoised: DASH, Forecast: banded("forecast_count", format), ...others, R: banded("forecast_r"), Flags: "forecast" };
  return {
    Date: fullDate(days[t]), Reported: format(values.count[t]), Nowcast: banded("nowcast", cases),
    Denoised: banded("denoised", format), Infections: banded("infections", format), ...others, R: banded("r"),
    "P(R > 1)": percent(values.prob_above_1[t]), Trend: signed(values.trend[t]), Flags: flagWords(values.flag[t]),
  };
}

function drawCharts(holder, values, start) {
  const allDays = [...days, ...future];
  const frame = { width: holder.clientWidth, span: [days[start] - run.period / 2, allDays.at(-1) + run.period / 2] };
  const charts = chartContents(values, start).map((contents) => chart({ ...contents, ...frame }));
  const readout = html("p", { id: "readout" });
  let current;

  function select(t) {
    current = Math.max(start, Math.min(allDays.length - 1, t));
    const { Date: date, ...rest } = reading(values, current);
    const parts = Object.entries(rest).filter(([, text]) => text && text !== DASH);
    replace(readout, html("b", {}, date), parts.map(([label, text]) => html("span", {}, html("span", { class: "quiet" }, label), ` ${text}`)));
    fill(holder, { "aria-valuemin": start, "aria-valuemax": allDays.length - 1, "aria-valuenow": current, "aria-valuetext": [date, ...parts.map((part) => part.join(" "))].join(", ") }, []);
    for (const { moveCursor } of charts) moveCursor(allDays[current]);
  }

  holder.onpointermove = holder.onpointerdown = (event) => {
    const day = charts[0].dayAt(event.clientX);
    select(allDays.findLastIndex((other) => other - run.period / 2 <= day));
  };
  holder.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    select(current + step);
  };
  replace(holder, readout, charts.map(({ figure }) => figure));
  select(days.length - 1);
}

// The share of a count that is in after each delay, if that was learned.
function delayChart(region, width) {
  const [share, lower, upper] = ["", "_lower", "_upper"].map((bound) => series(region, `delay_share${bound}`).map((x) => 100 * x));
  const delays = indices([0, share.findLastIndex(known)]).map((row) => row * run.period);
  if (delays.length < 2) return [];
  const ticks = (first, last, wanted) => valueTicks(0, last / run.period, wanted).filter(Number.isInteger).map((row) => [row * run.period, plural(row, unit)]);
  return chart({
    id: "delay-chart", title: "Share of a count that is in, by delay", height: 160, width, span: [0, delays.at(-1)], ticks,
    range: [0, 1.05 * Math.max(100, ...upper.filter(known))], level: 100, format: (value) => `${value}%`,
    layers: [
      { kind: "band", style: "nowcast", label: "95% interval", days: delays, lower, upper },
      { kind: "line", style: "nowcast", label: "As learned", days: delays, values: share },
    ],
  }).figure;
}

function flaggedDays(values) {
  const items = flags.map(({ word, meaning }, bit) => {
    const ranges = stretches(days.length, (t) => values.flag[t] & (1 << bit));
    const number = ranges.flatMap(indices).length;
    const isUsual = number > payload.marks.usual_share * days.length;
    const when = number === days.length ? "throughout" : isUsual ? `most ${unit}s` : plural(number, unit);
    return number > 0 && html("li", {}, html("b", {}, `${inWords(word)}, ${when}. `), meaning, !isUsual && html("div", { class: "quiet" }, dateRanges(ranges)));
  });
  return html("div", { id: "flags" }, html("h3", {}, `Flagged ${unit}s`), items.some(Boolean) ? html("ul", {}, items) : html("p", {}, "None."));
}

function valuesTable(values) {
  function build({ target }) {
    const rows = [...days, ...future].map((_, t) => reading(values, t)).reverse();
    const titles = ["Date", "Reported", "Nowcast", "Denoised", "Infections", "Forecast", ...further.map(({ title }) => title), "R", "P(R > 1)", "Trend", "Flags"].filter((title) =>
      rows.some((row) => row[title] && row[title] !== DASH));
    target.lastChild.replaceChildren(html("table", {},
      html("thead", {}, html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)))),
      html("tbody", {}, rows.map((row) => html("tr", {}, titles.map((title) => html("td", {}, row[title])))))));
  }
  return html("details", { id: "values", ontoggle: build }, html("summary", {}, "Values as a table"), html("div", { class: "scroll", tabindex: 0 }));
}

// Fills the region's section, which must be visible, and returns a function that redraws it at a new width.
function showRegion(region, withBackLink) {
  const bands = ["r", "denoised", "infections", "nowcast", "forecast_r", "forecast_count"].flatMap((name) => [name, `${name}_lower`, `${name}_upper`]);
  const values = Object.fromEntries([...bands, "count", "prob_above_1", "trend", "trend_slow", "flag", "prob_over"].map((name) => [name, series(region, name)]));
  values.scenarios = scenariosOf(region);
  const parts = ["observed", ...["value", "ratio"].flatMap((name) => [name, `${name}_lower`, `${name}_upper`])];
  values.signals = further.map((signal, index) => ({ ...signal, ...Object.fromEntries(parts.map((part) => [part, series(region, `signal${index + 1}_${part}`)])) }));
  // Where the count is as good as final, a nowcast would only cover the bars.
  const firstOpen = days.findIndex((_, t) => hasFlag(values.flag[t], "incomplete") || values.nowcast[t] > 1.02 * values.count[t] + 1);
  for (const name of ["nowcast", "nowcast_lower", "nowcast_upper"]) values[name].fill(NaN, 0, firstOpen < 0 ? -1 : Math.max(0, firstOpen - 1));
  const holder = html("div", { id: "charts", tabindex: 0, role: "slider", "aria-label": "Date shown on the charts" });
  const periods = [[70, "Last 10 weeks"], [182, "Last 6 months"], [365, "Last year"]].filter(([length]) => 1.5 * length < days.length * run.period);
  const delay = html("div", { id: "delay" });
  function redraw() {
    drawCharts(holder, values, Number(period.value));
    replace(delay, delayChart(region, holder.clientWidth));
  }
  const period = html("select", { id: "period", "aria-label": "Period shown", onchange: redraw },
    html("option", { value: 0 }, "Whole period"),
    periods.map(([length, label]) => html("option", { value: days.length - Math.round(length / run.period) }, label)));

  byId("region").classList.toggle("unreliable", region.unreliable);
  replace(byId("region"),
    withBackLink && html("a", { id: "back", href: "#" }, "← All regions"),
    html("div", { class: "bar" }, html("h2", { id: "region-title", tabindex: -1 }, region.name, titleOf(region)), periods.length > 0 && period),
    region.status !== "ok" && html("p", { class: "notice" }, html("b", {}, verdict(region) === VERDICTS.borrowed ? "Its own counts cannot give R." : PROBLEMS[region.status] ?? statusText(region)), " ", region.message),
    regions.length > 1 && answer(region),
    region.last >= 0 && facts(region),
    holder,
    effectsOf(region.name),
    scenarioTable(region),
    delay,
    html("div", { class: "columns" },
      html("div", { id: "diagnostics" }, html("h3", {}, "Diagnostics"), diagnostics(region).map((text) => html("p", {}, text))),
      flaggedDays(values)),
    valuesTable(values));
  redraw();
  return redraw;
}
