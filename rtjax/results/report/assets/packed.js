// Reads what packing.py wrote.

const payload = JSON.parse(byId("payload").textContent);
const { run, days, columns } = payload;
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

// One region's values in a column, with NaN where there is none. A column without any has the length `otherwise`.
function series(region, name, otherwise = days.length) {
  if (!columns[name]) return new Float64Array(otherwise).fill(NaN);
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

const bandOf = (region, name, otherwise) => {
  const [values, lower, upper] = ["", "_lower", "_upper"].map((bound) => series(region, name + bound, otherwise));
  return { values, lower, upper };
};

const regions = payload.regions.region.map((name, index) => {
  const region = { name, index, title: "" };
  for (const [key, values] of Object.entries(payload.regions)) region[key] = values[index] ?? NaN;
  return region;
});

// A file without regions has nothing to call its only one.
const headingOf = (region) => (region.name === run.unnamed ? run.subject : `${run.subject}: ${`${region.name} ${region.title}`.trim()}`);
const dateOf = (day) => (run.period === 7 ? `the week ${run.week_starts ? "from" : "to"} ${fullDate(day)}` : fullDate(day));
const onDate = (day) => `${run.period === 7 ? "in" : "on"} ${dateOf(day)}`;
