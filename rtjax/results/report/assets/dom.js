// Elements are built from nodes and never from markup, so that any region name stays text.

const byId = (id) => document.getElementById(id);
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  for (const child of present(children)) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function replace(node, ...children) {
  node.replaceChildren();
  fill(node, {}, children);
}

const PRINTED_WIDTH = 700;

// Charts are drawn for their width. That of the screen is left to the callback.
function onNewWidth(redraw) {
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width && !matchMedia("print").matches) redraw(); // phones change their height while scrolling
    width = innerWidth;
  });
  addEventListener("beforeprint", () => redraw(PRINTED_WIDTH));
  addEventListener("afterprint", () => redraw());
}
