// The page's frame, and which view the address selects.

const FEW_REGIONS = 6; // up to here, a region stays open under the table

function showRun() {
  const scope = regions.length > 1 ? plural(regions.length, "region") : regions[0].name !== run.unnamed && regions[0].name;
  replace(byId("subtitle"), [scope, run.age, `${run.model} model`].filter(Boolean).join(" · "));
  const settings = {
    Input: run.source, "SHA-256": run.sha256, Dates: `${fullDate(days[0])} to ${fullDate(days.at(-1))}`, Model: run.model, Sampler: run.sampler,
    Reporting: run.reporting, "Serial interval": run.serial_interval, "Made with": `rtjax ${run.version}`,
  };
  fill(byId("about"), {}, [
    html("dl", {}, Object.entries(settings).map(([title, value]) => value && [html("dt", {}, title), html("dd", {}, value)])),
    run.notes.map((text) => html("p", {}, text)),
    html("div", { id: "advice" }),
  ]);
  byId("about").hidden = false;
}

// A region's page has only its own.
function showAdvice(open) {
  const own = (open ? [open] : regions).filter(({ advice }) => advice).map(({ name, advice }) => `${name}: ${advice}`);
  const texts = [...(open ? [] : run.advice), ...own];
  replace(byId("advice"), texts.length > 0 && [html("h3", {}, "For whoever runs it"), texts.map((text) => html("p", {}, text))]);
}

function startNavigation(showDate) {
  const together = regions.length <= FEW_REGIONS && !payload.map;
  const title = document.title;
  let open, redraw, scrolled = 0;

  function navigate() {
    const [chosen, previous] = [regions.find((region) => region.name === inAddress("region")), open];
    if (!previous) scrolled = scrollY;
    open = chosen ?? (together ? regions.find((region) => region.row === document.querySelector("#overview tbody tr")) : undefined);
    const isAlone = Boolean(open) && !together;
    byId("home").hidden = isAlone || (together && regions.length === 1);
    byId("summary").hidden = isAlone && regions.length > 1;
    byId("region").hidden = !open;
    redraw = open && showRegion(open, !together);
    showWarnings(isAlone ? open : undefined);
    showAdvice(isAlone && regions.length > 1 ? open : undefined);
    showDate?.();
    relink();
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
    if (event.key === "Escape" && open && !together) location.hash = addressOf(null);
  });
  onNewWidth((width) => redraw?.(width));
  navigate();
}

byId("loading").remove();
showRun();
replace(byId("summary"), regions.length === 1 ? answer(regions[0]) : answerForAll());
startOverview();
if (regions.length > FEW_REGIONS) showGrowing();
startNavigation(payload.map && startMap(payload.map));
