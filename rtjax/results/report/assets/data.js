// Reads what payload.py wrote.

const payload = JSON.parse(byId("payload").textContent);
const { run, days, future, flags, columns } = payload;
const [main, ...further] = payload.signals;
const unit = run.period === 7 ? "week" : "day";

await Promise.all(
  Object.values(columns).map(async (column) => {
    const text = atob(column.bytes);
    const deflated = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
    const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
    column.bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  }),
);

// One region's values in a column, with NaN where there is none.
function series(region, name) {
  if (!columns[name]) return new Float64Array((name.startsWith("forecast") ? future : days).length).fill(NaN);
  const { bytes, length, planes, missing, scale } = columns[name];
  const planeSize = bytes.length / planes;
  const values = new Float64Array(length);
  for (let t = 0, sum = 0; t < length; t++) {
    let step = 0;
    for (let plane = planes - 1; plane >= 0; plane--) step = step * 256 + bytes[plane * planeSize + region.index * length + t];
    sum += step % 2 ? -(step + 1) / 2 : step / 2;
    values[t] = sum === missing ? NaN : sum / scale;
  }
  return values;
}

const flagsIn = (bits) => flags.filter((_, bit) => bits & (1 << bit));
const hasFlag = (bits, word) => flagsIn(bits).some((flag) => flag.word === word);
const isPriorOnly = (bits) => hasFlag(bits, "prior_only");

const regions = payload.regions.region.map((name, index) => {
  const region = { name, index, title: "" };
  for (const [key, values] of Object.entries(payload.regions)) region[key] = values[index] ?? NaN;
  // The table, the tally and the map show only what the counts, or a region's neighbours, have to say.
  const bits = series(region, "flag");
  region.r = series(region, "r").map((r, t) => (isPriorOnly(bits[t]) && !run.shared ? NaN : r));
  region.silent = !known(region.r.at(-1)) && isPriorOnly(bits.at(-1));
  region.last = region.silent ? -1 : region.r.findLastIndex(known);
  region.latest = {};
  for (const key of ["r", "r_lower", "r_upper", "prob_above_1", "trend"]) region.latest[key] = series(region, key)[region.last] ?? NaN;
  region.unreliable = region.status !== "ok" && region.last >= 0;
  return region;
});

// Codes such as 2A or 06037 get their names from the map.
for (const { region: index, title } of payload.map?.shapes ?? []) {
  const region = regions[index];
  if (region && /\d/.test(region.name) && !/\d/.test(title)) region.title = title;
}

// The bits of the flags that single days out. One that is on most of a region's days is listed, but not marked.
function markedFlags(bits) {
  const isRare = (bit) => bits.filter((day) => day & (1 << bit)).length <= payload.marks.usual_share * bits.length;
  return flags.reduce((marked, { word }, bit) => (isRare(bit) && !payload.marks.shown_otherwise.includes(word) ? marked | (1 << bit) : marked), 0);
}
const flagWords = (bits) => flagsIn(bits).map((flag) => flag.word.replaceAll("_", " ")).join(", ");
