// The map of R, with its date slider.

function mapLegend({ colours, edges, no_estimate, faded, shapes }) {
  const key = (label, attributes) => html("span", { class: "key" }, html("span", { class: "swatch", ...attributes }), label);
  const drawn = new Set(shapes.map((shape) => shape.region));
  const absent = regions.filter((region) => !drawn.has(region.index));
  const doubts = [...new Set(regions.filter((region) => region.unreliable).map((region) => region.status))].sort();
  return [
    html("div", { class: "ramp" }, colours.map((colour, i) => html("span", { style: `background:${colour}` }, html("small", {}, edges[i])))),
    html("div", { class: "keys" },
      key("Faded: unclear if growing", { style: `background:${colours.at(-2)};opacity:${faded}` }),
      key("No estimate", { style: `background:${no_estimate}` }),
      doubts.length > 0 && key(doubts.map(inWords).join(", "), { class: "swatch hatched" }),
      drawn.has(null) && key("Not in the data")),
    absent.length > 0 && html("details", { id: "not-on-map", class: "quiet" },
      html("summary", {}, `${plural(absent.length, "region")} not on the map`), absent.map((region) => region.name).join("; ")),
  ];
}

// Returns a function that shows the date in the address.
function startMap(map) {
  const [slider, play] = [byId("slider"), byId("play")];
  const dateChosen = () => (slider.value === slider.max ? null : isoDate(days[slider.value]));
  let pointed, timer;

  function describe() {
    const region = regions[pointed?.region];
    if (!region) return pointed ? `${pointed.title}: not in the data` : "Select a region to open it.";
    const [r, lower, upper] = [region.r, series(region, "r_lower"), series(region, "r_upper")].map((values) => values[slider.value]);
    const name = `${region.name} ${region.title}`.trim();
    return `${name}: ${known(r) ? `R ${withInterval(r, lower, upper)}` : "no estimate"}${region.unreliable ? `, ${inWords(region.status).toLowerCase()}` : ""}`;
  }

  function pointAt(shape) {
    pointed = shape;
    replace(byId("map-readout"), describe());
  }

  const areas = map.shapes.map((shape) => {
    const region = regions[shape.region];
    const path = svg("path", { d: shape.path, class: "outside", onpointerenter: () => pointAt(shape), onpointerleave: () => pointAt(null) });
    if (region) fill(path, { class: "area", "data-region": region.name, onclick: () => (location.hash = addressOf(region.name, dateChosen())) }, []);
    return { region, path, unclear: region && series(region, "unclear"), hatching: region?.unreliable && svg("path", { d: shape.path, class: "hatched" }) };
  });

  function paint() {
    for (const { region, path, unclear } of areas) {
      if (!region) continue;
      const r = region.r[slider.value];
      path.setAttribute("fill", known(r) ? map.colours[map.edges.filter((edge) => r >= edge).length] : map.no_estimate);
      path.setAttribute("fill-opacity", known(r) && unclear[slider.value] ? map.faded : 1);
    }
    replace(byId("map-date"), onDate(days[slider.value]));
    slider.setAttribute("aria-valuetext", fullDate(days[slider.value]));
    pointAt(pointed);
  }

  function stop() {
    timer = clearInterval(timer);
    replace(play, "Play");
    chooseDay(days[slider.value]);
  }

  play.addEventListener("click", () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = 0;
    replace(play, "Pause");
    paint();
    timer = setInterval(() => {
      slider.valueAsNumber += 1;
      paint();
      if (slider.value === slider.max) stop();
    }, Math.max(30, Math.min(400, 10000 / days.length)));
  });
  slider.addEventListener("input", () => {
    if (timer) stop();
    paint();
  });
  slider.addEventListener("change", stop);

  function forSlide() {
    const swatch = (attributes) => svg("svg", { viewBox: "0 0 22 12" }, svg("rect", { width: 22, height: 12, ...attributes }));
    const range = (i) => (i === 0 ? `under ${map.edges[0]}` : i === map.edges.length ? `${map.edges.at(-1)} or more` : `${map.edges[i - 1]} to ${map.edges[i]}`);
    const keys = [...map.colours.map((colour, i) => [swatch({ fill: colour }), range(i)]), [swatch({ fill: map.no_estimate }), "No estimate"]];
    keys.push([swatch({ fill: map.colours.at(-2), opacity: map.faded }), "Faded: unclear if growing"]);
    if (areas.some((area) => area.hatching)) keys.push([swatch({ fill: "url(#hatch)" }), "Not to be relied on"]);
    return picture(painted(byId("map-drawing").firstChild), keys, run.subject, `R ${onDate(days[slider.value])}. ${run.age}.`);
  }
  byId("map-title").after(pictureButtons("the map", () => `${run.subject} map ${isoDate(days[slider.value])}`, forSlide));

  replace(byId("map-drawing"),
    svg("svg", { viewBox: `0 0 ${map.width} ${map.height}`, role: "img", "aria-label": "Map of R. The table and each region's page hold the same values." },
      svg("pattern", { id: "hatch", width: 18, height: 18, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
        svg("rect", { width: 5, height: 18, fill: "#222" })),
      areas.map((area) => area.path), areas.map((area) => area.hatching)));
  replace(byId("map-legend"), mapLegend(map));
  slider.max = days.length - 1;
  byId("map").hidden = false;
  document.body.classList.add("with-map");
  byId("map").classList.toggle("tall", map.height > 0.7 * map.width);
  return () => {
    timer = clearInterval(timer);
    replace(play, "Play");
    slider.value = days.includes(chosenDay()) ? days.indexOf(chosenDay()) : slider.max;
    paint();
  };
}
