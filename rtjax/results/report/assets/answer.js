// What the page says first: is it growing, how sure is that, and what should make the reader doubt it.

const POOR_FIT = 0.85; // the share of reports inside their 95% range, under which that range cannot be believed
const FEWEST_CHECKED = 10; // reports; of fewer, a share says little
const NAMED = 3; // regions in a sentence

// A bare code would be read as a number of regions.
const inSentence = ({ title, name }) => title || (name === run.unnamed ? "the series" : /^\d+$/.test(name) ? `region ${name}` : name);

const fitsPoorly = ({ reports_checked, reports_inside }) => reports_checked >= FEWEST_CHECKED && reports_inside < POOR_FIT * reports_checked;

function howSure({ latest: { r, r_lower, r_upper }, last, prob_growing }) {
  const perHundred = (value) => cases(Math.round(100 * value));
  const range = known(r_lower) && !run.is_tempered ? `, and with 95% probability ${perHundred(r_lower)} to ${perHundred(r_upper)}` : "";
  const [chance, way] = prob_growing < 0.5 ? [1 - prob_growing, "shrinking"] : [prob_growing, "growing"];
  return `The chance that it is ${way} is ${inFull(percent(chance))}. ${inWords(onDate(days[last]))}, every 100 cases led to about ${perHundred(r)} new ones${range}.`;
}

function fitCheck({ reports_checked: checked, reports_inside: inside }) {
  return checked > 0 && html("p", { class: "fit" }, html("b", {}, "Check of the fit. "),
    `${WHOLE.format(inside)} of ${plural(checked, "report")} (${fixed((100 * inside) / checked, 0)}%) fell inside the 95% range that the model predicts for them. `,
    html("span", { class: "quiet" }, "A sound fit has about 95% or more, since it has seen them."));
}

// Those that hold for every region of the run.
const generalDoubts = () => [
  run.is_tempered && `On real counts, the ${run.model} model errs by more than ${columns.r_lower ? "its intervals allow for" : "it can show"}. The verdict and its chance take that into account.`,
  !run.by_infection && "R is dated like the reports, so it tells of infections that happened some time before.",
  !run.knows_testing && "A change in testing or in reporting would look just like a change in the epidemic.",
];

function doubtsAbout(region) {
  const onLastDay = flagsIn(series(region, "flag")[region.last]).filter(({ word }) => !["weekday", "batched"].includes(word));
  return [
    fitsPoorly(region) && html("b", {}, "The reports stray more than the model allows for, so it is less sure than it says."),
    onLastDay.map(({ meaning }) => `About the last ${unit}: ${meaning[0].toLowerCase()}${meaning.slice(1)}`),
    generalDoubts(),
  ];
}

function doubtList(doubts) {
  const items = present(doubts).map((doubt) => html("li", {}, doubt));
  return items.length > 0 && html("div", { class: "doubts" }, html("h3", {}, "Reasons for doubt"), html("ul", {}, items));
}

function answer(region) {
  const { sentence, style } = VERDICTS[region.verdict];
  const hasEnded = region.verdict === "no recent cases";
  const whyNot = PROBLEMS[region.status] ?? "The latest reports say next to nothing about R.";
  return html("div", { class: "answer" },
    html("p", { id: "verdict", class: style }, sentence),
    html("p", { id: "course" }, region.course),
    mayBeOver(region) && html("p", { id: "ending" }, onEnding(region)),
    hasEnded && doubtList(["Cases that were never reported, or that come from outside, could start it again."]),
    known(region.prob_growing)
      ? [html("p", { class: "sureness" }, howSure(region)), doubtList(doubtsAbout(region)), fitCheck(region)]
      : !hasEnded && html("p", { class: "sureness" }, whyNot));
}

function answerForAll() {
  const some = (found) => (found.length <= NAMED ? found.map(inSentence).join(", ") : plural(found.length, "region"));
  const groups = Object.keys(VERDICTS).map((word) => [word, regions.filter(({ verdict }) => verdict === word)]).filter(([, found]) => found.length);
  const answered = regions.filter((region) => known(region.prob_growing));
  const [poor, unanswered] = [answered.filter(fitsPoorly), regions.filter((region) => region.verdict === "unclear" && !answered.includes(region))];
  const total = (name) => answered.reduce((sum, region) => sum + (region[name] || 0), 0);
  return html("div", { class: "answer" },
    html("p", { class: "lead" }, groups.map(([word, found]) => `${inWords(word)} in ${some(found)}.`).join(" ")),
    html("p", { class: "sureness" }, `Growing or shrinking means that the chance of it is over ${percent(payload.grades.sure)}, and likely that it is over ${percent(payload.grades.likely)}.`),
    doubtList([
      poor.length > 0 && html("b", {}, `In ${some(poor)}, the reports stray more than the model allows for, so it is less sure than it says.`),
      unanswered.length > 0 && `There is no current estimate to rely on for ${some(unanswered)}.`,
      generalDoubts(),
    ]),
    fitCheck({ reports_checked: total("reports_checked"), reports_inside: total("reports_inside") }),
    effectsOf(payload.together, run.subject));
}

// With a region, only its own and those that hold for all.
function showWarnings(region) {
  const isAbout = ({ regions: named }) => !region || !named || Object.hasOwn(named, region.name);
  const worded = ({ text, regions: named, of_region }) => (region && of_region ? of_region.replace("{}", () => inSentence(region) + named[region.name]) : text);
  replace(byId("warnings"), run.warnings.filter(isAbout).map((warning) => html("p", {}, html("b", {}, "Warning. "), worded(warning))));
  byId("warnings").hidden = !byId("warnings").children.length;
}
