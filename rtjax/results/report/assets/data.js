// What the report derives from its payload.

const { future, flags } = payload;
const [main, ...further] = payload.signals;

const flagsIn = (bits) => flags.filter((_, bit) => bits & (1 << bit));
const hasFlag = (bits, word) => flagsIn(bits).some((flag) => flag.word === word);
const isPriorOnly = (bits) => hasFlag(bits, "prior_only");
const flagWords = (bits) => flagsIn(bits).map((flag) => flag.word.replaceAll("_", " ")).join(", ");

for (const region of regions) {
  // The table and the map show only what the counts, or a region's neighbours, have to say.
  const bits = series(region, "flag");
  region.r = series(region, "r").map((r, t) => (isPriorOnly(bits[t]) && !run.shared ? NaN : r));
  region.silent = !known(region.r.at(-1)) && isPriorOnly(bits.at(-1));
  region.last = region.silent ? -1 : region.r.findLastIndex(known);
  region.latest = {};
  for (const key of ["r", "r_lower", "r_upper", "trend"]) region.latest[key] = series(region, key)[region.last] ?? NaN;
  region.unreliable = region.status !== "ok" && region.last >= 0;
}

// Codes such as 2A or 06037 get their names from the map.
for (const { region: index, title } of payload.map?.shapes ?? []) {
  const region = regions[index];
  if (region && /\d/.test(region.name) && !/\d/.test(title)) region.title = title;
}
