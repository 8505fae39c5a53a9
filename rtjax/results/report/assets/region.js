// One region: headline numbers, charts with a shared cursor, flags, diagnostics and the values.

const USUAL_SHARE = 0.5; // of a region's dates; a flag on more is its habit, and its dates are not listed

function facts(region) {
  const { latest, last, doubling_time: doubling, growth_rate: growth } = region;
  const fact = (title, value, remark) => html("div", {}, html("dt", {}, title), html("dd", {}, value, html("small", {}, remark)));
  const rate = (value) => `${signed(100 * value, 1)}%`;
  const [slowest, fastest] = [region.growth_rate_lower, region.growth_rate_upper];
  // A doubling time means nothing while the cases might as well be halving.
  const timed = Math.abs(doubling) < 365 && !(slowest < 0 && fastest > 0) && ["growing", "shrinking"].includes(region.verdict);
  const whose = run.is_tempered ? "The model's interval" : "95% interval";
  return html("dl", { id: "facts" },
    fact(`${hasFlag(series(region, "flag")[last], "unseen") ? "Projected R" : "R"} ${onDate(days[last])}`, fixed(latest.r), known(latest.r_lower) && `${whose} ${interval(latest.r_lower, latest.r_upper)}`),
    known(region.prob_growing) && fact("Chance of growth", percent(region.prob_growing)),
    known(latest.trend) && fact("Trend", trendCell(region), "change of R a day"),
    known(growth) && fact("Growth a day", rate(growth), known(slowest) && `${rate(slowest)} to ${rate(fastest)}`),
    timed && fact(doubling > 0 ? "Doubling time" : "Halving time", `${cases(Math.abs(doubling))} days`, "at this rate"));
}

// The cells for index t, which runs on from the observed days into the forecast.
function reading(values, t) {
  const [isAhead, format] = [t >= days.length, formatOf(main)];
  const reported = (value, limit, format) => (known(limit) ? { text: `under ${format(limit)}`, saved: [`<${limit}`] } : numberCell(value, format));
  const ahead = (band, format) => bandCell(band, isAhead ? t - days.length : Infinity, format);
  return {
    Date: dateCell(allDays[t]),
    Reported: reported(values.count[t] ?? NaN, values.limit[t], format),
    Imported: numberCell(values.imported[t] || NaN, cases),
    Nowcast: bandCell(values.nowcast, t, cases),
    Fitted: bandCell(values.denoised, t, format),
    [main.adds_up ? "By date of infection" : payload.axes.infections]: bandCell(values.infections, t, cases),
    Forecast: ahead(values.forecast_count, format),
    // The space keeps a signal's name from taking the place of another column.
    ...Object.fromEntries(values.signals.map((signal) => [`${signal.title} `, reported(signal.observed[t], signal.limit[t], formatOf(signal))])),
    R: isAhead ? ahead(values.forecast_r) : bandCell(values.r, t),
    [run.is_tempered ? "The model's P(R > 1)" : "P(R > 1)"]: numberCell(values.prob_above_1[t] ?? NaN, percent),
    Trend: numberCell(values.trend[t] ?? NaN, signed),
    Flags: isAhead ? "forecast" : flagWords(values.flag[t]),
  };
}

function drawCharts(holder, values, start, frame) {
  const span = [days[start] - run.period / 2, allDays.at(-1) + run.period / 2];
  const charts = chartContents(values, start).map((contents) => chart({ ...contents, ...frame, span }));
  const readout = html("p", { id: "readout", tabindex: 0, role: "slider", "aria-label": "Date shown on the charts" });
  const chosen = () => (allDays.includes(chosenDay()) ? allDays.indexOf(chosenDay()) : days.length - 1);
  let current;

  function select(t) {
    current = Math.max(start, Math.min(allDays.length - 1, t));
    const [[, date], ...parts] = Object.entries(reading(values, current)).map(([label, cell]) => [label.trim(), shownIn(cell)]).filter(([, text]) => text && text !== DASH);
    replace(readout, html("b", {}, date), parts.map(([label, text]) => html("span", {}, html("span", { class: "quiet" }, label), ` ${text}`)));
    fill(readout, { "aria-valuemin": start, "aria-valuemax": allDays.length - 1, "aria-valuenow": current, "aria-valuetext": [date, ...parts.map((part) => part.join(" "))].join(", ") }, []);
    for (const { moveCursor } of charts) moveCursor(allDays[current]);
  }

  const isOnChart = ({ target }) => target.closest("figure > svg");
  const pointAt = ({ clientX }) => select(allDays.findLastIndex((other) => other - run.period / 2 <= charts[0].dayAt(clientX)));
  holder.onpointermove = (event) => isOnChart(event) && pointAt(event);
  holder.onpointerleave = () => select(chosen());
  holder.onclick = (event) => {
    if (!isOnChart(event)) return;
    pointAt(event);
    chooseDay(allDays[current]);
    readout.focus({ preventScroll: true });
  };
  readout.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    select(current + step);
  };
  readout.onkeyup = ({ key }) => /^(Arrow(Left|Right)|Home|End)$/.test(key) && chooseDay(allDays[current]);
  replace(holder, readout, charts.map(({ figure }) => figure));
  select(chosen());
}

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

function flaggedDays(values) {
  const items = flags.map(({ word, meaning }, bit) => {
    const ranges = stretches(days.length, (t) => values.flag[t] & (1 << bit));
    const number = ranges.flatMap(indices).length;
    const isUsual = number > USUAL_SHARE * days.length;
    const when = number === days.length ? "throughout" : isUsual ? `most ${unit}s` : plural(number, unit);
    return number > 0 && html("li", {}, html("b", {}, `${inWords(word)}, ${when}. `), meaning, !isUsual && html("div", { class: "quiet" }, dateRanges(ranges)));
  });
  return html("div", { id: "flags" }, html("h3", {}, `Flagged ${unit}s`), items.some(Boolean) ? html("ul", {}, items) : html("p", {}, "None."));
}

function valuesTable(values, heading) {
  const rows = () => allDays.map((_, t) => reading(values, t));
  const holder = html("div", { class: "scroll", tabindex: 0 });
  const details = html("details", { id: "values" }, html("summary", {}, "Values as a table"), holder);
  details.ontoggle = () => holder.firstChild || replace(holder, tableOf(rows().reverse()));
  return html("div", { class: "folded" }, details, csvButton("the values", `${heading} values`, rows));
}

function periodChoice(onchange) {
  const startOf = (length) => days.length - Math.round(length / run.period);
  const named = new Map([[70, "Last 10 weeks"], [182, "Last 6 months"], [365, "Last year"]].filter(([length]) => 1.5 * length < days.length * run.period));
  const recent = run.recent_days && startOf(run.recent_days) > 0 ? run.recent_days : null;
  if (recent) named.set(recent, `Last ${recent / 7} weeks`);
  const choice = html("select", { id: "period", "aria-label": "Period shown", onchange },
    [...named].sort(([a], [b]) => a - b).map(([length, label]) => html("option", { value: startOf(length) }, label)),
    html("option", { value: 0 }, "Whole period"));
  choice.value = recent && !(chosenDay() < days[startOf(recent)]) ? startOf(recent) : 0;
  choice.hidden = !named.size;
  return choice;
}

// Fills the region's section, which must be visible, and returns a function that redraws it at a new width.
function showRegion(region, withBackLink) {
  const [values, heading, delay] = [valuesOf(region), headingOf(region), html("div", { id: "delay" })];
  const holder = html("div", { id: "charts" });
  const period = periodChoice(() => redraw());
  function redraw(width = holder.clientWidth) {
    const learned = delayChart(region);
    drawCharts(holder, values, Number(period.value), { width, heading });
    replace(delay, learned && chart({ ...learned, width, heading }).figure);
  }
  const isBorrowed = region.unreliable && ["no_cases", "insufficient_data"].includes(region.status);
  const isTroubled = region.status !== "ok" && (region.status !== "no_cases" || isBorrowed || region.verdict === "unclear");

  byId("region").classList.toggle("unreliable", region.unreliable);
  replace(byId("region"),
    withBackLink && html("a", { id: "back", href: addressOf(null) }, "← All regions"),
    html("h2", { id: "region-title", tabindex: -1 }, region.name === run.unnamed ? "In detail" : region.name, titleOf(region)),
    isTroubled && html("p", { class: "notice" }, html("b", {}, isBorrowed ? "Its own counts cannot give R." : PROBLEMS[region.status] ?? statusText(region)), " ", region.message),
    regions.length > 1 && answer(region),
    region.last >= 0 && (region.verdict !== "no recent cases" || isBorrowed) && facts(region),
    period,
    holder,
    forecastTable(region),
    scenarioTable(region),
    effectsOf(region.name, heading),
    delay,
    html("div", { class: "columns" },
      html("div", { id: "diagnostics" }, html("h3", {}, "Diagnostics"), diagnostics(region).map((text) => html("p", {}, text))),
      flaggedDays(values)),
    valuesTable(values, heading));
  redraw();
  return redraw;
}
