// The page's frame, and which view the address selects.

const FEW_REGIONS = 6; // up to here, a region stays open under the table

function showRun() {
  const scope = regions.length === 1 ? regions[0].name : plural(regions.length, "region");
  replace(byId("subtitle"), [scope, `${fullDate(days[0])} to ${fullDate(days.at(-1))}`, `${run.model} model`, run.period === 7 && (main.adds_up ? "weekly counts" : "weekly values")].filter(Boolean).join(" · "));
  replace(byId("warnings"), run.warnings.map((text) => html("p", {}, html("b", {}, "Warning. "), text)));
  byId("warnings").hidden = !byId("warnings").children.length;
  const settings = {
    Input: run.source, "SHA-256": run.sha256, Model: run.model, Sampler: run.sampler, Reporting: run.reporting,
    "Serial interval": run.serial_interval, "Made with": `rtjax ${run.version}`,
  };
  fill(byId("about"), {}, [
    html("dl", {}, Object.entries(settings).map(([title, value]) => value && [html("dt", {}, title), html("dd", {}, value)])),
    run.notes.map((text) => html("p", {}, text)),
  ]);
  byId("about").hidden = false;
}

function startNavigation() {
  const together = regions.length <= FEW_REGIONS && !payload.map;
  const title = document.title;
  let open, redraw, scrolled = 0, width = innerWidth;

  function navigate() {
    const name = new URLSearchParams(location.hash.slice(1)).get("region");
    const [chosen, previous] = [regions.find((region) => region.name === name), open];
    if (!previous) scrolled = scrollY;
    open = chosen ?? (together ? regions.find((region) => region.row === document.querySelector("#overview tbody tr")) : undefined);
    byId("home").hidden = Boolean(open) && !together;
    byId("summary").hidden = byId("home").hidden;
    byId("region").hidden = !open;
    redraw = open && showRegion(open, !together);
    document.title = chosen ? `${chosen.name}: ${title}` : title;
    previous?.row?.classList.remove("open");
    if (together && regions.length > 1) open?.row.classList.add("open");
    if (chosen) {
      if (!together) scrollTo(0, 0);
      byId("region-title").focus();
    } else if (previous && !together) {
      scrollTo(0, scrolled);
      previous.row?.querySelector("a").focus({ preventScroll: true });
    }
  }

  history.scrollRestoration = "manual";
  addEventListener("hashchange", navigate);
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && open && !together) location.hash = "";
  });
  addEventListener("resize", () => {
    if (innerWidth !== width) redraw?.(); // phones change their height while scrolling
    width = innerWidth;
  });
  navigate();
}

byId("loading").remove();
showRun();
replace(byId("summary"), regions.length === 1 ? answer(regions[0]) : answerForAll());
startOverview();
byId("tally").hidden = regions.length <= FEW_REGIONS;
showTally();
if (regions.length > FEW_REGIONS) showGrowing();
if (payload.map) startMap(payload.map);
startNavigation();
