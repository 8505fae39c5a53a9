// Time-series charts in SVG. A layer is { kind, style, label, days, values } or, for a band, { lower, upper }.

// Index ranges [first, last] over which `holds` is true.
function stretches(length, holds) {
  const found = [];
  for (let t = 0; t < length; t++) {
    if (!holds(t)) continue;
    if (found.at(-1)?.[1] === t - 1) found.at(-1)[1] = t;
    else found.push([t, t]);
  }
  return found;
}

const indices = ([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i);
const point = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

const SHAPES = {
  line: ({ days, values }, x, y) =>
    stretches(days.length, (t) => known(values[t]))
      .map((stretch) => `M${indices(stretch).map((t) => point(x(days[t]), y(values[t]))).join("L")}h0`)
      .join(""),
  band: ({ days, lower, upper }, x, y) =>
    stretches(days.length, (t) => known(lower[t]) && known(upper[t]))
      .map((stretch) => {
        const edge = (values) => indices(stretch).map((t) => point(x(days[t]), y(values[t])));
        return `M${[...edge(upper), ...edge(lower).reverse()].join("L")}z`;
      })
      .join(""),
  bars: ({ days, values }, x, y) =>
    days.map((day, t) => (known(values[t]) ? `M${point(x(day), y(0))}V${y(values[t]).toFixed(1)}` : "")).join(""),
  dots: ({ days, values }, x, y) =>
    days.map((day, t) => (known(values[t]) ? `M${point(x(day), y(values[t]))}h0` : "")).join(""),
  marks: ({ days, values }, x, y) =>
    days.map((day, t) => (known(values[t]) ? `M${point(x(day), y(values[t]))}l3.5 7h-7z` : "")).join(""),
};

const drawLayer = (layer, x, y, attributes = {}) =>
  svg("path", { class: `${layer.kind} ${layer.style ?? ""}`, d: SHAPES[layer.kind](layer, x, y), ...attributes });

const KEYS = { line: "M1 6h20", band: "M0 0h22v12H0z", bars: "M5 12V5M11 12V0M17 12V3", dots: "M5 8h0M11 4h0M17 7h0", marks: "M11 2l4.5 9h-9z" };

const legendKey = ({ kind, style = "", label }) =>
  html("span", { class: "key" },
    svg("svg", { viewBox: "0 0 22 12", "aria-hidden": true }, svg("path", { class: `${kind} ${style}`, d: KEYS[kind], "stroke-width": 4 })),
    label);

function valueTicks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  return indices([Math.ceil(low / step), Math.floor(high / step)]).map((i) => Number((i * step).toPrecision(10)));
}

function dateTicks(first, last, wanted) {
  const all = indices([Math.ceil(first), Math.floor(last)]);
  const step = [1, 2, 7, 14, 28].find((size) => all.length / size <= wanted);
  if (step) return all.filter((day) => (day + 3) % step === 0).map((day) => [day, dayAndMonth(day)]); // Mondays
  const months = [2, 3, 6, 12, 24, 60].find((size) => all.length / 30.4 / size <= wanted) ?? 120;
  const starts = (date) => date.getUTCDate() === 1 && (12 * date.getUTCFullYear() + date.getUTCMonth()) % months === 0;
  return all.filter((day) => starts(toDate(day))).map((day) => [day, monthAndYear(day)]);
}

// Returns the figure, and the means to move its cursor and to find the day under a pointer.
function chart({ id, title, layers, range: [low, high], level, format, height, width, span: [first, last], ticks = dateTicks }) {
  const [left, right, top, bottom] = [46, width - 6, 8, height - 22];
  const x = (day) => left + ((day - first) / (last - first)) * (right - left);
  const y = (value) => Math.max(-1e5, Math.min(1e5, bottom - ((value - low) / (high - low)) * (bottom - top)));
  const rule = (value, style) => svg("line", { class: style, x1: left, x2: right, y1: y(value), y2: y(value) });
  const drawn = layers.filter((layer) => (layer.values ?? layer.lower).some(known));
  const barWidth = Math.max(0.6, Math.min(24, 0.75 * (x(run.period) - x(0))));
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" });

  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    svg("clipPath", { id: `${id}-clip` }, svg("rect", { x: left, y: top, width: right - left, height: bottom - top })),
    valueTicks(low, high, Math.max(5, height / 38)).map((value) => [
      rule(value, "grid"),
      svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value).replace("-", "−")),
    ]),
    ticks(first, last, (right - left) / 72).map(([day, label]) => [
      svg("line", { class: "grid", x1: x(day), x2: x(day), y1: top, y2: bottom + 4 }),
      x(day) < width - 28 && svg("text", { x: x(day), y: height - 4, "text-anchor": "middle" }, label),
    ]),
    svg("g", { "clip-path": `url(#${id}-clip)` }, drawn.map((layer) => drawLayer(layer, x, y, { "stroke-width": barWidth }))),
    known(level) && rule(level, "level"),
    cursor);

  return {
    figure: html("figure", { id }, html("figcaption", {}, html("h3", {}, title), drawn.filter((layer) => layer.label).map(legendKey)), drawing),
    moveCursor: (day) => fill(cursor, { x1: x(day), x2: x(day), visibility: "visible" }, []),
    dayAt(clientX) {
      const box = drawing.getBoundingClientRect();
      return first + ((((clientX - box.left) * width) / box.width - left) / (right - left)) * (last - first);
    },
  };
}
