// Numbers and dates as text. Dates are days since 1970, in UTC whatever the reader's time zone.

const known = Number.isFinite;
const DASH = "–";
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const toDate = (day) => new Date(day * 864e5);
const isoDate = (day) => toDate(day).toISOString().slice(0, 10);
const dayAndMonth = (day) => `${toDate(day).getUTCDate()} ${MONTHS[toDate(day).getUTCMonth()]}`;
const monthAndYear = (day) => `${MONTHS[toDate(day).getUTCMonth()]} ${toDate(day).getUTCFullYear()}`;
const fullDate = (day) => `${toDate(day).getUTCDate()} ${monthAndYear(day)}`;

// The nudge rounds a stored 1.005 up, as the longer value that it was cut from would be.
const fixed = (value, decimals = 2) => (known(value) ? (value * (1 + 1e-12)).toFixed(decimals).replace("-", "−") : DASH);

function signed(value, decimals = 3) {
  if (!known(value)) return DASH;
  const size = fixed(Math.abs(value), decimals);
  return Number(size) === 0 ? size : (value > 0 ? "+" : "−") + size;
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const cases = (value) => (known(value) ? (Math.abs(value) < 10 ? TENTHS : WHOLE).format(value).replace("-", "−") : DASH);

const SIGNIFICANT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
// A share, a concentration or a ratio, which may be of any size.
const amount = (value) => (known(value) ? (Math.abs(value) < 1e6 ? SIGNIFICANT.format(value) : value.toExponential(2)) : DASH);

const tick = (value) => (value < 1e15 ? COMPACT.format(value) : value.toExponential(0));
const inUnit = ({ unit }, format) => (value) => format(value) + (unit === "%" && known(value) ? "%" : "");
const formatOf = (signal) => inUnit(signal, signal.adds_up ? cases : amount);
const tickOf = (signal) => inUnit(signal, tick);

// A finite sample never shows certainty.
function percent(probability) {
  if (!known(probability)) return DASH;
  return probability > 0.99 ? ">99%" : probability < 0.01 ? "<1%" : `${fixed(100 * probability, 0)}%`;
}

const inFull = (text) => text.replace(">", "over ").replace("<", "under ");
const interval = (lower, upper, format = fixed) => (known(lower) && known(upper) ? `${format(lower)}–${format(upper)}` : "");
const withInterval = (value, lower, upper, format = fixed) =>
  format(value) + (known(lower) && known(upper) ? ` (${interval(lower, upper, format)})` : "");
const plural = (number, noun) => `${WHOLE.format(number)} ${noun}${number === 1 ? "" : "s"}`;
const inWords = (word) => word[0].toUpperCase() + word.slice(1).replaceAll("_", " ");
