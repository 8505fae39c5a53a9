// What the page says first: is it growing, how sure is that, and what should make the reader doubt it.

const POOR_FIT = 0.85; // the share of reports inside their 95% range, under which that range cannot be believed
const FEWEST_CHECKED = 10; // reports; of fewer, a share says little
const NAMED = 3; // regions in a sentence

// A bare code would be read as a number of regions.
const inSentence = ({ title, name }) => title || (/^\d+$/.test(name) ? `region ${name}` : name);

const fitsPoorly = ({ reports_checked, reports_inside }) => reports_checked >= FEWEST_CHECKED && reports_inside < POOR_FIT * reports_checked;

function howSure({ latest: { r, r_lower, r_upper, prob_above_1 }, last }) {
  const perHundred = (value) => cases(Math.round(100 * value));
  const range = known(r_lower) ? `, and with 95% probability ${perHundred(r_lower)} to ${perHundred(r_upper)}` : "";
  const chance = known(prob_above_1) ? `The chance that it is growing is ${inFull(percent(prob_above_1))}. ` : "";
  return `${chance}On ${fullDate(days[last])}, every 100 cases led to about ${perHundred(r)} new ones${range}.`;
}

function fitCheck({ reports_checked: checked, reports_inside: inside }) {
  return checked > 0 && html("p", { class: "fit" }, html("b", {}, "Check of the fit. "),
    `${WHOLE.format(inside)} of ${plural(checked, "report")} (${fixed((100 * inside) / checked, 0)}%) fell inside the 95% range that the model predicts for them. `,
    html("span", { class: "quiet" }, "A sound fit has about 95% or more, since it has seen them."));
}

// Those that hold for every region of the run.
const generalDoubts = () => [
  !run.by_infection && "R is dated like the reports, so it tells of infections that happened some time before.",
  !run.knows_testing && "A change in testing or in reporting would look just like a change in the epidemic.",
  run.warnings.length > 0 && `The run has ${plural(run.warnings.length, "warning")}, in yellow on this page.`,
];

function doubtsAbout(region) {
  const onLastDay = flagsIn(series(region, "flag")[region.last]).filter(({ word }) => word !== "weekday");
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
  const { sentence, style } = verdict(region);
  const isAnswered = Boolean(sentence) && !region.silent && !isOver(region);
  const instead = regions.length === 1 && (PROBLEMS[region.status] ?? "There is no current estimate.");
  return html("div", { class: "answer" },
    sentence ? html("p", { id: "verdict", class: style ?? "" }, sentence) : instead && html("p", { class: "lead" }, instead),
    mayBeOver(region) && html("p", { id: "ending" }, onEnding(region)),
    isOver(region) && doubtList(["Cases that were never reported, or that come from outside, could start it again."]),
    isAnswered && [html("p", { class: "sureness" }, howSure(region)), doubtList(doubtsAbout(region)), fitCheck(region)]);
}

function answerForAll() {
  const withVerdict = (...kinds) => regions.filter((region) => kinds.includes(verdict(region)));
  const some = (found) => (found.length && found.length <= NAMED ? found.map(inSentence).join(", ") : plural(found.length, "region"));
  const [growing, shrinking] = [withVerdict(VERDICTS.growing, VERDICTS.above), withVerdict(VERDICTS.shrinking, VERDICTS.below)];
  const [unclear, over] = [withVerdict(VERDICTS.unclear), withVerdict(VERDICTS.over)];
  const answered = [...growing, ...shrinking, ...unclear, ...over];
  const [poor, unanswered] = [answered.filter(fitsPoorly), regions.filter((region) => !answered.includes(region))];
  const parts = [[growing, "Growing"], [shrinking, "Shrinking"], [unclear, "No clear direction"], [over, "Very likely over"]].filter(([found]) => found.length);
  const total = (name) => answered.reduce((sum, region) => sum + (region[name] || 0), 0);
  if (!answered.length) return html("p", { class: "lead" }, "No region has a current estimate to rely on.");
  return html("div", { class: "answer" },
    html("p", { class: "lead" }, parts.map(([found, word]) => `${word} in ${some(found)}.`).join(" ")),
    html("p", { class: "sureness" }, columns.r_lower ? "Growing or shrinking means that the chance of it is over 97.5%. Each region has its own figure." : "There are no intervals to say how sure that is."),
    doubtList([
      poor.length > 0 && html("b", {}, `In ${some(poor)}, the reports stray more than the model allows for, so it is less sure than it says.`),
      unanswered.length > 0 && `There is no current estimate to rely on for ${some(unanswered)}.`,
      generalDoubts(),
    ]),
    fitCheck({ reports_checked: total("reports_checked"), reports_inside: total("reports_inside") }),
    effectsOf(payload.together));
}
