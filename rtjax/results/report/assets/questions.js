// An investigator's questions: what went with a change of R, what if, and is it over.

const mayBeOver = (region) => region.prob_over >= payload.ending.worth_saying;
const isOver = (region) => region.prob_over >= payload.ending.over;
const lastCase = (region) => `on ${fullDate(days.at(-1) - region.days_since_case)}, ${plural(region.days_since_case, "day")} earlier`;
const onEnding = (region) =>
  `On ${fullDate(days.at(-1))}, the chance that the known cases cause no further one is ${inFull(percent(region.prob_over))}. The last case was ${lastCase(region)}.`;

const plainTable = (titles, rows) =>
  html("table", { class: "answers" },
    html("thead", {}, html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell))))));

// Those of one region, or of all together.
function effectsOf(name) {
  const rows = payload.effects.filter(([region]) => region === name).map(([, effect, ratio, lower, upper]) => {
    const digits = (value) => fixed(value, Math.max(0, Math.min(12, 1 - Math.floor(Math.log10(upper - lower)))));
    return [effect, ratio === null ? "no change here" : withInterval(ratio, lower, upper, digits)];
  });
  return rows.length > 0 && html("div", { class: "effects" },
    html("h3", {}, name === payload.together ? "What went with a change of R, in all regions together" : "What went with a change of R"),
    plainTable(["Intervention or covariate", "Factor on R, 95% interval"], rows),
    html("p", { class: "quiet" }, "A covariate's factor is for each unit of it. This is an association: whatever else changed on the same dates is part of it."));
}

const scenariosOf = (region) =>
  payload.scenarios.map((name, index) => ({ name, style: `scenario scenario-${index % 4}`, of: (column) => series(region, `forecast${index}_${column}`) }));

const scenarioLines = (values, column) =>
  values.scenarios.map(({ name, style, of }) => ({ kind: "line", style, label: name, days: future, values: of(column) }));

function scenarioTable(region) {
  const atEnd = (of, column, format) => withInterval(...["", "_lower", "_upper"].map((bound) => of(column + bound).at(-1)), format);
  const row = (name, of) => [name, atEnd(of, "r"), atEnd(of, "count", formatOf(main)), main.adds_up && (name ? atEnd(of, "averted", cases) : DASH)].filter((x) => x !== false);
  const [, ...plain] = row("", (column) => series(region, `forecast_${column}`));
  return payload.scenarios.length > 0 && known(series(region, "forecast_r").at(-1)) && html("div", { id: "scenarios" },
    html("h3", {}, `What if: on ${fullDate(future.at(-1))}`),
    plainTable(["Scenario", "R", main.adds_up ? `Cases that ${unit}` : main.title, ...(main.adds_up ? ["Cases averted by then"] : [])],
      [["As forecast", ...plain], ...scenariosOf(region).map(({ name, of }) => row(name, of))]));
}

// The days on which an intervention begins or ends.
const interventionMarks = (height) =>
  run.interventions.map(([name, dates]) => {
    const when = dates.map((date) => Date.parse(date) / 864e5);
    return { kind: "marks", style: "infections", label: name, days: when, values: when.map(() => height) };
  });

const endingChart = ({ prob_over }) =>
  prob_over.at(-1) >= payload.ending.worth_saying && {
    id: "over-chart", title: "Chance that the outbreak is over", height: 130, range: [0, 104], format: (value) => `${value}%`,
    layers: [{ kind: "line", style: "infections", days, values: prob_over.map((x) => 100 * x) }],
  };
