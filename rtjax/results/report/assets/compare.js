// The page of `rtjax compare`: the verdicts that moved, and each region's two runs together.

const [main] = payload.signals;
const FIRST_ROWS = 250;
const hasMoved = ({ old_verdict, new_verdict }) => old_verdict !== new_verdict;
const rCell = (region, which) => {
  const saved = ["", "_lower", "_upper"].map((bound) => region[`${which}_r${bound}`]);
  return { text: withInterval(...saved), saved };
};

function showTable(limit = FIRST_ROWS) {
  const { found, isExact } = matching(byId("search").value, () => "");
  const distance = (region) => hasMoved(region) + Math.abs(rankOf(region.new_verdict) - rankOf(region.old_verdict));
  found.sort((a, b) => isExact(b) - isExact(a) || distance(b) - distance(a));
  const row = (region) => ({
    Region: { text: linkTo(region), saved: [region.name] },
    Before: { text: verdictLabel(region.old_verdict) || DASH, saved: [region.old_verdict] },
    Now: { text: verdictLabel(region.new_verdict) || DASH, saved: [region.new_verdict] },
    "R before": rCell(region, "old"),
    "R now": rCell(region, "new"),
  });
  const table = tableOf(found.slice(0, limit).map(row), { class: "answers" });
  table.tBodies[0].childNodes.forEach((line, i) => line.classList.toggle("moved", hasMoved(found[i])));
  replace(byId("changes"), table);
  replace(byId("shown"), `${WHOLE.format(Math.min(limit, found.length))} of ${plural(regions.length, "region")}, those whose verdict moved first `,
    csvButton("the table", `${run.subject} changes`, () => found.map(row)));
}

function chartsOf(region) {
  const [before, now, ahead, rBefore, rNow] = [series(region, "old_bar"), series(region, "new_bar"), ...["forecast", "old_r", "new_r"].map((name) => bandOf(region, name))];
  const wanted = Math.max(highest(before, now, ahead.values), Math.min(highest(ahead.upper), 1.5 * highest(before, now, ahead.values)));
  const top = 1.05 * (Math.min(wanted, Math.max(payload.above_the_fit * highest(series(region, "fitted")), 1.2 * highest(ahead.values)) || Infinity) || 1);
  const high = 1.05 * Math.max(1.1, Math.min(highest(rBefore.upper, rNow.upper, rBefore.values, rNow.values), Math.max(2.5, 1.2 * highest(rBefore.values.slice(-28), rNow.values.slice(-28)))));
  return [
    {
      id: "counts-chart", title: main.title, height: 220, range: [0, top], format: tickOf(main), whole: main.adds_up,
      layers: [
        { kind: main.adds_up ? "bars" : "dots", label: "Reported now", days, values: now },
        ...curve(days, ahead, "forecast", "The earlier forecast", "95% interval"),
        { kind: "crosses", style: "earlier", label: "As reported before", days, values: before.map((value, t) => (Math.abs(value - now[t]) > 1e-6 * Math.abs(value) ? value : NaN)) },
        offTheScale(days, now, top),
      ],
    },
    [...rBefore.values, ...rNow.values].some(known) && {
      id: "r-chart", title: "Reproduction number R", height: 240, level: 1, format: String,
      range: [0.95 * lowest([0.9], rBefore.lower, rNow.lower, rBefore.values, rNow.values), high],
      layers: [...curve(days, rBefore, "earlier", "Before"), ...curve(days, rNow, "estimate", "Now")],
    },
  ].filter(Boolean);
}

function showRegion(width) {
  const region = regions.length === 1 ? regions[0] : regions.find(({ name }) => name === inAddress("region"));
  [byId("home").hidden, byId("region").hidden] = [Boolean(region), !region];
  byId("summary").hidden = Boolean(region) && regions.length > 1;
  if (!region) return;
  const [heading, format, holder] = [headingOf(region), formatOf(main), html("div", { id: "charts" })];
  const own = (rows) => rows.filter(([name]) => name === region.name).map((row) => row.map((value) => value ?? NaN));
  const came = own(payload.forecasts).map(([, day, value, lower, upper, observed, outcome]) => ({
    [payload.forecast_days === 1 ? "Date" : run.week_starts ? "Week from" : "Week to"]: dateCell(day),
    "Forecast, 95% interval": { text: withInterval(value, lower, upper, format), saved: [value, lower, upper] },
    Reported: numberCell(observed, format), Outcome: outcome,
  }));
  const revised = own(payload.revisions).map(([, day, before, now]) => ({ Date: dateCell(day), Before: numberCell(before, format), Now: numberCell(now, format) }));
  replace(byId("region"),
    regions.length > 1 && html("a", { id: "back", href: "#" }, "← All regions"),
    html("h2", { id: "region-title" }, region.name === run.unnamed ? "In detail" : region.name),
    html("div", { class: "answer" }, html("p", { id: "verdict" }, region.moved), html("p", { id: "why" }, region.why)),
    holder,
    titledTable({ id: "forecast" }, "The earlier forecast, and what came", heading, came),
    titledTable({ id: "revisions" }, "Values that were revised", heading, revised.reverse()));
  const frame = { width: width ?? holder.clientWidth, heading, span: [days[0] - run.period / 2, days.at(-1) + run.period / 2] };
  replace(holder, chartsOf(region).map((contents) => chart({ ...contents, ...frame }).figure));
}

byId("loading").remove();
replace(byId("subtitle"), run.age);
replace(byId("summary"), html("div", { class: "answer" }, payload.summary.map((text, i) => html("p", { class: i ? "" : "lead" }, text))));
byId("search").addEventListener("input", () => showTable());
addEventListener("beforeprint", () => showTable(Infinity));
addEventListener("hashchange", () => {
  showRegion();
  scrollTo(0, 0);
});
onNewWidth(showRegion);
showTable();
showRegion();
