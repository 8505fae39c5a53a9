// The tally and the searchable, sortable table of regions.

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
    html("b", { class: verdict(region).style ?? "" }, fixed(latest.r)), " ",
    html("small", {}, interval(latest.r_lower, latest.r_upper)),
    last < days.length - 1 && html("div", { class: "quiet" }, `on ${fullDate(days[last])}`),
  ];
}

function trendCell({ latest: { trend }, unreliable }) {
  const [style, arrow] = { "+": ["up", "▲ "], "−": ["down", "▼ "] }[signed(trend)[0]] ?? ["", ""];
  return html("span", { class: unreliable ? "" : style }, html("span", { "aria-hidden": true }, arrow), signed(trend));
}

const statusText = (region) => (region.status === "ok" ? "OK" : inWords(region.status));
const statusLabel = (region) =>
  html("span", { class: ["not_converged", "unsupported", "failed"].includes(region.status) ? "badge" : "quiet" }, statusText(region));
const titleOf = (region) => region.title && html("small", {}, ` ${region.title}`);
const ifEstimated = (cell) => (region) => region.last >= 0 && cell(region);

const TABLE = [
  { style: "name", title: "Region", key: (region) => region.name, cell: (region) => [html("a", { href: addressOf(region) }, region.name), titleOf(region)] },
  { style: "latest", title: columns.r_lower ? "R, 95% interval" : "R", key: (region) => region.latest.r, cell: (region) => (region.silent ? html("small", {}, isOver(region) ? "very likely over" : "too few cases") : ifEstimated(latestCell)(region)) },
  columns.prob_above_1 && {
    style: "probability", title: "P(R > 1)", key: (region) => region.latest.prob_above_1,
    cell: ifEstimated((region) => percent(region.latest.prob_above_1)),
  },
  { style: "trend", title: "Trend a day", key: (region) => region.latest.trend, cell: ifEstimated(trendCell) },
  { style: "spark", title: `Last ${plural(SPARK_LENGTH, unit)}`, cell: sparkline },
  { style: "status", title: "Status", key: (region) => (region.status === "ok" ? "z" : region.status), cell: statusLabel },
].filter(Boolean);

function rowOf(region) {
  function onclick(event) {
    if (!event.target.closest("a")) location.hash = addressOf(region);
  }
  const toCell = ({ style, cell }) =>
    style === "name" ? html("th", { class: style, scope: "row" }, cell(region)) : html("td", { class: style }, cell(region));
  region.row ??= html("tr", { class: region.unreliable ? "unreliable" : verdict(region) === VERDICTS.unclear ? "unclear" : "", onclick }, TABLE.map(toCell));
  return region.row;
}

function startOverview() {
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const collator = new Intl.Collator("en");
  const searchable = regions.map((region) => fold(`${region.name} ${region.title}\n${region.status === "ok" ? "" : statusText(region)}`));
  let [sorted, direction, limit] = [TABLE[0], 1, FIRST_ROWS];

  function compare(first, second) {
    const [a, b] = [sorted.key(first), sorted.key(second)];
    if (typeof a === "string") return direction * collator.compare(a, b);
    return known(a) && known(b) ? direction * (a - b) : known(b) - known(a); // blanks last, either way
  }

  function update() {
    const query = fold(byId("search").value.trim());
    const found = regions.filter((region) => searchable[region.index].includes(query)).sort(compare);
    replace(document.querySelector("#overview tbody"), found.slice(0, limit).map(rowOf));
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
  byId("show-all").addEventListener("click", () => {
    limit = Infinity;
    update();
  });
  byId("search").hidden = byId("shown").parentNode.hidden = regions.length === 1;
  update();
}

function showTally() {
  const verdicts = regions.map(verdict);
  replace(byId("tally"), Object.values(VERDICTS).map((kind) => {
    const number = verdicts.filter((other) => other === kind).length;
    return number > 0 && html("li", { class: "card" }, html("b", { class: kind.style ?? "" }, WHOLE.format(number)), kind.label);
  }));
}

function showGrowing() {
  const growing = regions.filter((region) => verdict(region) === VERDICTS.growing);
  const level = new Map(growing.map((region) => [region, series(region, "denoised").findLast(known) ?? 0]));
  growing.sort((a, b) => level.get(b) - level.get(a));
  const item = (region) =>
    html("li", {}, html("a", { href: addressOf(region) }, region.title || region.name), " ",
      html("b", { class: "up" }, fixed(region.latest.r)), " ", html("small", { class: "quiet" }, main.adds_up ? `${COMPACT.format(Math.round(level.get(region)))} a ${unit}` : amount(level.get(region))));
  const list = byId("growing").querySelector("ul");
  const rest = growing.length - GROWING_NAMED;
  replace(list, growing.slice(0, GROWING_NAMED).map(item),
    rest > 0 && html("li", { class: "more" }, html("button", { type: "button", onclick: () => replace(list, growing.map(item)) }, `${WHOLE.format(rest)} more`)));
  byId("growing").hidden = !growing.length;
}
