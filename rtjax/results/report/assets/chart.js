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

const highest = (...arrays) => arrays.reduce((most, values) => values.reduce((a, b) => (b > a ? b : a), most), 0);
const lowest = (...arrays) => arrays.reduce((least, values) => values.reduce((a, b) => (b < a ? b : a), least), Infinity);

// A line in its band. Through one point a line has no length, so that is a dot on a bar.
function curve(days, { values, lower, upper }, style, label, bandLabel) {
  const isPoint = values.filter(known).length === 1;
  return [
    { kind: isPoint ? "range" : "band", style, label: bandLabel, days, lower, upper },
    { kind: isPoint ? "dots" : "line", style, label, days, values },
  ];
}

const offTheScale = (when, values, top) => ({ kind: "marks", style: "beyond", label: "Off the scale", days: when, values: values.map((value) => (value > top ? top : NaN)) });

const atEach = (outline) => ({ days, values }, x, y) =>
  days.map((day, t) => (known(values[t]) ? `M${point(x(day), y(values[t]))}${outline}` : "")).join("");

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
  range: ({ days, lower, upper }, x, y) =>
    days.map((day, t) => (known(lower[t]) ? `M${point(x(day), y(lower[t]))}V${y(upper[t]).toFixed(1)}` : "")).join(""),
  shade: ({ days, values }, x, y) =>
    stretches(days.length, (t) => known(values[t]))
      .map(([first, last]) => `M${point(x(days[first] - run.period / 2), y(0))}V${y(values[first])}H${x(days[last] + run.period / 2)}V${y(0)}z`)
      .join(""),
  dots: atEach("h0"),
  marks: atEach("l3.5 7h-7z"),
  limits: atEach("m-3.5 -4h7l-3.5 7z"),
  crosses: atEach("m-3 -3l6 6m0 -6l-6 6"),
};

const drawLayer = (layer, x, y, attributes = {}) =>
  svg("path", { class: `${layer.kind} ${layer.style ?? ""}`, d: SHAPES[layer.kind](layer, x, y), ...attributes });

const KEYS = {
  line: "M1 6h20", band: "M0 0h22v12H0z", shade: "M0 0h22v12H0z", range: "M11 0v12", bars: "M5 12V5M11 12V0M17 12V3", dots: "M11 6h0",
  marks: "M11 2l4.5 9h-9z", limits: "M7 2h8l-4 8z", crosses: "M8 3l6 6m0 -6l-6 6",
};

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

// Returns the figure, and the means to move its cursor and to find the day under a pointer. `heading` says whose it is.
function chart(contents) {
  const { id, title, heading, layers, range: [low, high], level, format, whole, height, width, span: [first, last], ticks = dateTicks } = contents;
  const [left, right, top, bottom] = [46, width - 6, 8, height - 22];
  const x = (day) => left + ((day - first) / (last - first)) * (right - left);
  const y = (value) => Math.max(-1e5, Math.min(1e5, bottom - ((value - low) / (high - low)) * (bottom - top)));
  const rule = (value, style) => svg("line", { class: style, x1: left, x2: right, y1: y(value), y2: y(value) });
  const drawn = layers.filter((layer) => (layer.values ?? layer.lower).some((value, t) => known(value) && layer.days[t] >= first));
  const barWidth = Math.max(0.6, Math.min(24, 0.75 * (x(run.period) - x(0))));
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" });

  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    svg("clipPath", { id: `${id}-clip` }, svg("rect", { x: left, y: top, width: right - left, height: bottom - top + 3 })),
    valueTicks(low, high, Math.max(5, height / 38)).filter((value) => !whole || Number.isInteger(value)).map((value) => [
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

  // Drawn again in a slide's shape, where the page's styles reach it.
  function forSlide() {
    const wide = figure.appendChild(chart({ ...contents, id: `${id}-saved`, width: 720, height: 290 }).figure);
    const keys = [...wide.querySelectorAll(".key")].map((key) => [painted(key.firstChild), key.textContent]);
    const found = picture(painted(wide.lastChild), keys, heading, `${title}. ${run.age}.`);
    wide.remove();
    return found;
  }

  const caption = [html("h3", {}, title), drawn.filter((layer) => layer.label).map(legendKey), pictureButtons(title, () => `${heading} ${title}`, forSlide)];
  const figure = html("figure", { id }, html("figcaption", {}, caption), drawing);
  return {
    figure,
    moveCursor: (day) => fill(cursor, { x1: x(day), x2: x(day), visibility: "visible" }, []),
    dayAt(clientX) {
      const box = drawing.getBoundingClientRect();
      return first + ((((clientX - box.left) * width) / box.width - left) / (right - left)) * (last - first);
    },
  };
}
