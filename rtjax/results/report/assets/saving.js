// Saves a chart as a picture and a table as CSV, without any request.

const SAVED_WIDTH = 960;
const PAINT = ["fill", "fill-opacity", "stroke", "stroke-width", "stroke-dasharray", "stroke-linecap", "stroke-linejoin", "opacity", "font-size", "vector-effect"];

function download(name, blob) {
  const address = URL.createObjectURL(blob);
  html("a", { href: address, download: name.replace(/[^\p{L}\p{N}.]+/gu, "-").replace(/^[-.]+|-(?=\.)/g, "") }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

const saveButtons = (what, actions) =>
  html("span", { class: "save" }, Object.entries(actions).map(([kind, onclick]) =>
    html("button", { type: "button", "aria-label": `Save ${what} as ${kind}`, title: `Save as ${kind}`, onclick }, `↓ ${kind}`)));

// A copy that needs no style sheet, in the light colours that suit a slide.
function painted(drawing) {
  const copy = drawing.cloneNode(true);
  const copies = copy.querySelectorAll("*");
  document.documentElement.classList.add("light");
  drawing.querySelectorAll("*").forEach((node, i) => {
    const style = getComputedStyle(node);
    for (const name of PAINT) copies[i].setAttribute(name, style.getPropertyValue(name));
  });
  document.documentElement.classList.remove("light");
  return copy;
}

// `keys` are pairs of a painted symbol and its label.
function picture(drawing, keys, title, remark) {
  const text = (x, y, size, words, more) => svg("text", { x, y, "font-size": size, fill: "#1a2330", ...more }, words);
  let [x, y] = [16, 66];
  const legend = keys.map(([symbol, label]) => {
    const width = 44 + 7 * label.length;
    if (x + width > SAVED_WIDTH) [x, y] = [16, y + 20];
    x += width;
    return [fill(symbol, { x: x - width, y: y - 1, width: 22, height: 12 }, []), text(x - width + 28, y + 10, 13, label)];
  });
  const box = drawing.viewBox.baseVal;
  const [top, height] = [y + 22, Math.round(Math.min(640, ((SAVED_WIDTH - 32) * box.height) / box.width))];
  return svg("svg", { width: SAVED_WIDTH, height: top + height + 12, "font-family": "Helvetica, Arial, sans-serif" },
    svg("rect", { width: "100%", height: "100%", fill: "#fff" }),
    text(16, 30, Math.min(20, 1600 / title.length), title, { "font-weight": "bold" }), text(16, 52, 14, remark),
    legend, fill(drawing, { x: 16, y: top, width: SAVED_WIDTH - 32, height }, []));
}

function pictureButtons(what, name, make) {
  const source = () => new XMLSerializer().serializeToString(make());
  async function asPng() {
    const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(source())}` });
    await image.decode();
    const canvas = html("canvas", { width: 2 * image.width, height: 2 * image.height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    canvas.toBlob((blob) => download(`${name()}.png`, blob));
  }
  return saveButtons(what, { PNG: asPng, SVG: () => download(`${name()}.svg`, new Blob([source()], { type: "image/svg+xml" })) });
}

// A table's cell is text, or what is shown with the one or three values that are saved.
const numberCell = (value, format) => ({ text: format(value), saved: [value] });
const dateCell = (day) => ({ text: fullDate(day), saved: [isoDate(day)] });
const bandCell = ({ values, lower, upper }, t, format) => {
  const saved = [values, lower, upper].map((part) => part.at(t) ?? NaN);
  return { text: withInterval(...saved, format), saved };
};
const shownIn = (cell) => cell?.text ?? cell ?? "";

// Rows are objects, by title. A column that is blank throughout is left out.
const titlesIn = (rows) => Object.keys(rows[0] ?? {}).filter((title) => rows.some((row) => !["", DASH].includes(shownIn(row[title]))));

function csvButton(what, name, makeRows) {
  const field = (value) => (typeof value === "number" ? (known(value) ? value : "") : `"${value.replace(/^\s*[-=+@']/, "'$&").replaceAll('"', '""')}"`);
  function asCsv() {
    const rows = makeRows();
    const titles = titlesIn(rows);
    const saved = (cell) => cell.saved ?? [cell];
    const header = titles.flatMap((title) => ["", ", lower", ", upper"].slice(0, saved(rows[0][title]).length).map((bound) => title.trim() + bound));
    const lines = [header, ...rows.map((row) => titles.flatMap((title) => saved(row[title])))];
    download(`${name}.csv`, new Blob(["\ufeff", ...lines.map((line) => `${line.map(field)}\n`)], { type: "text/csv" }));
  }
  return saveButtons(what, { CSV: asCsv });
}

function tableOf(rows, attributes = {}) {
  const titles = titlesIn(rows);
  return html("table", attributes,
    html("thead", {}, html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, titles.map((title) => html("td", {}, shownIn(row[title])))))));
}

// A small table under its heading. `name` is that of its file.
const titledTable = (attributes, title, name, rows, remark) =>
  rows.length > 0 && html("div", attributes,
    html("div", { class: "bar titled" }, html("h3", {}, title), csvButton(title, `${name} ${title}`, () => rows)),
    tableOf(rows, { class: "answers" }), remark && html("p", { class: "quiet" }, remark));

// Paper cannot be scrolled or unfolded.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) {
    details.open = true;
    details.ontoggle?.();
  }
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
