// Beyond R: what is to come, what went with a change of R, what if, and is it over.

const mayBeOver = (region) => region.prob_over >= payload.ending.worth_saying;
const onEnding = (region) =>
  `${region.prob_over >= payload.ending.over ? "The outbreak is very likely over. " : ""}The chance that the known cases cause no further one is ${inFull(percent(region.prob_over))}.`;

function forecastTable(region) {
  const { dates, length } = payload.weeks;
  const band = bandOf(region, "weeks", dates.length);
  const when = length === 1 ? "Date" : run.week_starts ? "Week from" : "Week to";
  const what = main.adds_up ? `${inWords(main.what)}${length === 7 ? " in the week" : ""}` : `${main.title}${length > run.period ? ", mean of the week" : ""}`;
  const r = bandOf(region, "forecast_r", future.length);
  const rows = dates.map((day, t) => ({ [when]: dateCell(day), [what]: bandCell(band, t, formatOf(main)), R: bandCell(r, future.indexOf(day)) }));
  return band.values.some(known) && titledTable({ id: "forecast" }, "Forecast", headingOf(region), rows, "Each has its median, and its 95% interval in brackets.");
}

// Those of one region, or of all together.
function effectsOf(name, heading) {
  const rows = payload.effects.filter(([region]) => region === name).map(([, effect, ...saved]) => {
    const digits = (value) => fixed(value, Math.max(0, Math.min(12, 1 - Math.floor(Math.log10(saved[2] - saved[1])))));
    const text = saved[0] === null ? "no change here" : withInterval(...saved, digits);
    return { "Intervention or covariate": effect, "Factor on R, 95% interval": { text, saved: saved.map((value) => value ?? NaN) } };
  });
  return titledTable({ class: "effects" }, `What went with a change of R${name === payload.together ? ", in all regions together" : ""}`, heading, rows,
    "A covariate's factor is for each unit of it. This is an association: whatever else changed on the same dates is part of it.");
}

const scenariosOf = (region) =>
  payload.scenarios.map((name, index) => ({ name, style: `scenario scenario-${index % 4}`, of: (column) => bandOf(region, `forecast${index}_${column}`, future.length) }));

const scenarioLines = (scenarios, column) =>
  scenarios.map(({ name, style, of }) => ({ kind: "line", style, label: name, days: future, values: of(column).values }));

function scenarioTable(region) {
  const row = (name, of) => ({
    Scenario: name, R: bandCell(of("r"), -1), [main.title]: bandCell(of("count"), -1, formatOf(main)), "Averted by then": bandCell(of("averted"), -1, cases),
  });
  const plain = (column) => bandOf(region, `forecast_${column}`, future.length);
  return payload.scenarios.length > 0 && known(plain("r").values.at(-1)) &&
    titledTable({ id: "scenarios" }, `What if: ${onDate(future.at(-1))}`, headingOf(region), [row("As forecast", plain), ...scenariosOf(region).map(({ name, of }) => row(name, of))]);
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
