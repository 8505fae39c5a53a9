// The page's address holds the region and the date that the reader chose, so that a link keeps both.

const inAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const chosenDay = () => Date.parse(inAddress("date")) / 864e5;

function addressOf(name, date = inAddress("date")) {
  return `#${new URLSearchParams(Object.entries({ region: name, date }).filter(([, value]) => value !== null))}`;
}

const linkTo = (region, text = region.name) => html("a", { href: addressOf(region.name), "data-region": region.name }, text);

function relink() {
  for (const link of document.querySelectorAll("a[data-region], #back")) link.setAttribute("href", addressOf(link.dataset.region ?? null));
}

function chooseDay(day) {
  history.replaceState(null, "", addressOf(inAddress("region"), day === days.at(-1) ? null : isoDate(day)));
  relink();
}

// Every word of the query must be found, in any order, in the name or in another spelling of it.
function matching(query, textOf) {
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const words = fold(query).split(/[\s,]+/);
  const spellings = (region) => (region.spellings ??= [region.name, region.title, ...region.aliases.split("|"), textOf(region)].map(fold));
  const found = regions.filter((region) => spellings(region).some((text) => words.every((word) => text.includes(word))));
  return { found, isExact: (region) => words[0] !== "" && spellings(region).slice(0, -1).includes(fold(query)) };
}
