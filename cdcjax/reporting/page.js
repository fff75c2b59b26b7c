// Show a panel's values at the pointer, or at a place that the arrow keys move. charts.py makes the data.
for (const panel of document.querySelectorAll(".panel")) {
  const source = panel.querySelector("script");
  if (!source) continue;
  const { stops, series, plot } = JSON.parse(source.textContent);
  const picture = panel.querySelector("svg");
  const marks = picture.appendChild(document.createElementNS(picture.namespaceURI, "g"));
  const readout = add(panel, "div");
  const count = stops.length;
  const inRow = stops.filter(([, y]) => y !== null && y === stops[0][1]).length;
  let current = 0;
  readout.className = "readout";
  readout.setAttribute("role", "status");
  panel.tabIndex = 0;

  function mark(shape, attributes) {
    const element = marks.appendChild(document.createElementNS(picture.namespaceURI, shape));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  }

  function clear() {
    marks.replaceChildren();
    readout.replaceChildren();
  }

  function show(at) {
    clear();
    current = Math.max(0, Math.min(count - 1, at));
    const [across, down, place, texts] = stops[current];
    const [left, top, width, height] = plot;
    if (down === null) mark("path", { d: `M${across} ${top}v${height}` });
    else if (across === null) mark("path", { d: `M${left} ${down}h${width}` });
    else mark("circle", { cx: across, cy: down, r: 7 });
    add(readout, "strong", place);
    for (const [number, name] of series.entries()) {
      if (!texts[number]) continue;
      const line = add(readout, "div");
      add(line, "span", name);
      add(line, "span", texts[number]);
    }
    readout.classList.toggle("left", across > left + width / 2);
  }

  function point(event) {
    const spot = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
    const distances = stops.map(([x, y]) => Math.hypot((x ?? spot.x) - spot.x, (y ?? spot.y) - spot.y));
    show(distances.reduce((best, distance, at) => (distance < distances[best] ? at : best), 0));
  }

  picture.addEventListener("pointermove", point);
  picture.addEventListener("pointerdown", point);
  picture.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && clear());
  panel.addEventListener("focus", () => show(current));
  panel.addEventListener("blur", clear);
  panel.addEventListener("keydown", (event) => {
    const up = inRow > 1 ? inRow : -1; // A heat map's cells are row by row, from the bottom.
    const steps = { ArrowRight: 1, ArrowLeft: -1, ArrowUp: up, ArrowDown: -up, PageDown: 10, PageUp: -10 };
    const step = { ...steps, Home: -count, End: count }[event.key];
    if (event.key === "Escape") clear();
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    show(current + step);
  });
}
document.querySelector(".hint")?.removeAttribute("hidden");

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}
