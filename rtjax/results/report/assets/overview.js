// The regions that are growing, and the searchable, sortable table of all.

const FIRST_ROWS = 250; // thousands of sparklines would make typing lag
const GROWING_NAMED = 16;
const SPARK_LENGTH = Math.min(days.length, run.period === 7 ? 26 : 70);

function sparkline(region) {
  const values = region.r.slice(-SPARK_LENGTH);
  const seen = values.filter(known);
  if (!seen.length) return null;
  const [low, high] = [Math.min(0.8, ...seen), Math.min(3, Math.max(1.2, ...seen))];
  const x = (t) => (104 * t) / Math.max(1, SPARK_LENGTH - 1);
  const y = (r) => 27 - (26 * (Math.min(r, high) - low)) / (high - low);
  return svg("svg", { viewBox: "0 0 104 28", role: "img", "aria-label": `R from ${fixed(seen[0])} to ${fixed(seen.at(-1))}` },
    svg("line", { class: "level", x1: 0, x2: 104, y1: y(1), y2: y(1) }),
    drawLayer({ kind: "line", style: "estimate", days: [...values.keys()], values }, x, y));
}

function latestCell(region) {
  const { latest, last } = region;
  return [
    html("b", { class: VERDICTS[region.verdict].style }, fixed(latest.r)), " ",
    html("small", {}, interval(latest.r_lower, latest.r_upper)),
    last < days.length - 1 && html("div", { class: "quiet" }, `on ${fullDate(days[last])}`),
  ];
}

function trendCell({ latest: { trend }, unreliable }) {
  const [style, arrow] = { "+": ["up", "▲ "], "−": ["down", "▼ "] }[signed(trend)[0]] ?? ["", ""];
  return html("span", { class: unreliable ? "" : style }, html("span", { "aria-hidden": true }, arrow), signed(trend));
}

const statusText = (region) => (["ok", "no_cases"].includes(region.status) ? "" : inWords(region.status));
const verdictCell = (region) => [verdictLabel(region.verdict), statusText(region) && [" ", html("span", { class: "badge" }, statusText(region))]];
const titleOf = (region) => region.title && html("small", {}, ` ${region.title}`);
const ifEstimated = (cell) => (region) => region.last >= 0 && cell(region);

const TABLE = [
  { style: "name", title: "Region", key: (region) => region.name, cell: (region) => [linkTo(region), titleOf(region)] },
  { style: "status", title: "Verdict", key: (region) => -rankOf(region.verdict), cell: verdictCell },
  { style: "latest", title: columns.r_lower ? "R, 95% interval" : "R", key: (region) => region.latest.r, cell: ifEstimated(latestCell) },
  { style: "probability", title: "Chance of growth", key: (region) => region.prob_growing, cell: ({ prob_growing }) => known(prob_growing) && percent(prob_growing) },
  { style: "trend", title: "Trend a day", key: (region) => region.latest.trend, cell: ifEstimated(trendCell) },
  { style: "spark", title: `Last ${plural(SPARK_LENGTH, unit)}`, cell: sparkline },
];

const savedRow = ({ name, title, verdict, status, last, latest: { r, r_lower, r_upper, trend }, prob_growing, course }) => ({
  Region: name, Name: title, Verdict: verdict, Status: status, Date: last < 0 ? "" : isoDate(days[last]), R: { text: fixed(r), saved: [r, r_lower, r_upper] },
  "Chance of growth": numberCell(prob_growing, percent), "Trend a day": numberCell(trend, signed), Course: course,
});

function rowOf(region) {
  function onclick(event) {
    if (!event.target.closest("a")) location.hash = addressOf(region.name);
  }
  const toCell = ({ style, cell }) =>
    style === "name" ? html("th", { class: style, scope: "row" }, cell(region)) : html("td", { class: style }, cell(region));
  region.row ??= html("tr", { class: region.unreliable ? "unreliable" : region.verdict === "unclear" ? "unclear" : "", onclick }, TABLE.map(toCell));
  return region.row;
}

function startOverview() {
  const collator = new Intl.Collator("en");
  let [sorted, direction, limit] = [TABLE[0], 1, FIRST_ROWS];

  function compare(first, second) {
    const [a, b] = [sorted.key(first), sorted.key(second)];
    if (typeof a === "string") return direction * collator.compare(a, b);
    return known(a) && known(b) ? direction * (a - b) : known(b) - known(a); // blanks last, either way
  }

  function listed() {
    const { found, isExact } = matching(byId("search").value, (region) => `${region.verdict} ${statusText(region)}`);
    return found.sort((a, b) => isExact(b) - isExact(a) || compare(a, b));
  }

  function update() {
    const found = listed();
    replace(document.querySelector("#overview tbody"), found.slice(0, limit).map(rowOf));
    relink();
    replace(byId("shown"), found.length ? `${WHOLE.format(Math.min(limit, found.length))} of ${plural(regions.length, "region")}` : "No region matches.");
    byId("show-all").hidden = found.length <= limit;
    headers.forEach((header, i) => {
      if (TABLE[i] === sorted) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      else header.removeAttribute("aria-sort");
    });
  }

  function sortBy(column) {
    direction = column === sorted ? -direction : typeof column.key(regions[0]) === "string" ? 1 : -1;
    sorted = column;
    update();
  }

  const headers = TABLE.map((column) =>
    html("th", { class: column.style, scope: "col" },
      column.key ? html("button", { type: "button", onclick: () => sortBy(column) }, column.title) : column.title));
  replace(document.querySelector("#overview thead tr"), headers);
  byId("search").addEventListener("input", update);
  function showAll() {
    limit = Infinity;
    update();
  }
  byId("show-all").addEventListener("click", showAll);
  addEventListener("beforeprint", showAll);
  byId("search").after(csvButton("the table", `${run.subject} latest estimates`, () => listed().map(savedRow)));
  update();
}

function showGrowing() {
  const growing = regions.filter((region) => region.verdict === "growing");
  const level = new Map(growing.map((region) => [region, series(region, "denoised").findLast(known) ?? 0]));
  growing.sort((a, b) => level.get(b) - level.get(a));
  const item = (region) =>
    html("li", {}, linkTo(region, region.title || region.name), " ",
      html("b", { class: "up" }, fixed(region.latest.r)), " ", html("small", { class: "quiet" }, main.adds_up ? `${COMPACT.format(Math.round(level.get(region)))} a ${unit}` : formatOf(main)(level.get(region))));
  const list = byId("growing").querySelector("ul");
  const showAll = () => replace(list, growing.map(item));
  addEventListener("beforeprint", showAll);
  const rest = growing.length - GROWING_NAMED;
  replace(list, growing.slice(0, GROWING_NAMED).map(item),
    rest > 0 && html("li", { class: "more" }, html("button", { type: "button", onclick: showAll }, `${WHOLE.format(rest)} more`)));
  byId("growing").hidden = !growing.length;
}
