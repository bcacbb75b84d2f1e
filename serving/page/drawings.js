// The three drawings, in SVG: the one-line diagram, the impedance plane and the map of cover.

const INK = "#1c2430", GRID = "#e8ebef", AXIS = "#aab3bf", FAULT = "#d55e00";
const ZONE_FILLS = ["#f5f7fa", "#3d94c6", "#a9d0e8", "#dcebf5"];
const COVER = { left: 44, right: 630, top: 24, bottom: 178, from_pu: -0.2, to_pu: 1.4, most_ohm: 150 };

const colourOf = (scheme) => document.querySelector(`[data-scheme="${scheme}"]`).dataset.colour;
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
const signed = (value) => value.toFixed(1).replace("-", "−");
const ohms = ([r, x]) => `${signed(r)} ${x < 0 ? "−" : "+"} j${Math.abs(x).toFixed(1)} Ω`;
const isKnown = (point) => point[0] !== null && point[1] !== null;

function draw(parent, tag, attributes, text = "") {
  const shape = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return parent.appendChild(shape);
}

function stroke(parent, points, colour, width = 1, more = {}) {
  return draw(parent, "polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": width, ...more });
}

function label(parent, x, y, text, anchor = "middle", more = {}) {
  return draw(parent, "text", { x, y, "text-anchor": anchor, ...more }, text);
}

const alongLine = scale(COVER.from_pu, COVER.to_pu, COVER.left, COVER.right);

function drawDiagram(view, sliders) {
  const svg = $("diagram"), y = 40;
  svg.replaceChildren();
  stroke(svg, [[COVER.left, y], [COVER.right, y]], AXIS, 1.5);
  stroke(svg, [[alongLine(0), y], [alongLine(1), y]], INK, 3);
  for (const [bus, side] of [[0, -1], [1, 1]]) {
    const x = alongLine(bus), source = x + side * 42;
    stroke(svg, [[x, y - 34], [x, y + 12]], INK, 4);
    stroke(svg, [[x, y - 24], [source - side * 11, y - 24]], INK, 1.5);
    draw(svg, "circle", { cx: source, cy: y - 24, r: 11, fill: "#fff", stroke: INK, "stroke-width": 1.5 });
    draw(svg, "path", { d: `M${source - 6} ${y - 24}q3 -7 6 0t6 0`, fill: "none", stroke: INK });
  }
  stroke(svg, [[alongLine(0), y - 10], [alongLine(view.reach_pu), y - 10], [alongLine(view.reach_pu), y - 4]], ZONE_FILLS[1], 1.5);
  label(svg, alongLine(view.reach_pu), y - 15, "zone 1", "end");
  draw(svg, "rect", { x: alongLine(0) + 5, y: y - 6, width: 12, height: 12, fill: "#fff", stroke: INK, "stroke-width": 2 });
  label(svg, alongLine(0) + 8, y - 15, "relay", "start");
  const flow = `${Math.abs(view.load_mw).toFixed(0)} MW`;
  label(svg, alongLine(0.4), y - 15, view.load_mw < 0 ? `← ${flow}` : `${flow} →`);
  const x = alongLine(sliders.distance_pu);
  draw(svg, "path", { d: `M${x} ${y}l-9 19h7l-5 17l15 -22h-7l5 -14z`, fill: FAULT });
  const place = `${sliders.fault_type} at ${signed(sliders.distance_pu * view.length_km)} km, ${sliders.resistance_ohm} Ω`;
  label(svg, Math.min(Math.max(x, 90), 555), y + 51, place, "middle", { class: "strong" });
}

// The span of R is one of a few steps, so that the axes stand still while the fault moves.
function planeWindow(view, aspect) {
  const line = Math.hypot(...view.line_ohm), [r, x] = view.path_ohm.at(-1);
  let span = 2.1 * line * aspect;
  const holds = () => r > -0.22 * span && r < 0.72 * span && x * aspect > -0.27 * span && x * aspect < 0.66 * span;
  for (let step = 0; step < 9 && !holds(); step++) span *= 1.5;
  return { left: -0.25 * span, right: 0.75 * span, bottom: (-0.3 * span) / aspect, top: (0.7 * span) / aspect };
}

function drawAxes(svg, box, shown, toX, toY) {
  const rough = (shown.right - shown.left) / 9, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
  const ticks = (from, to) => Array.from({ length: Math.floor(to / step) - Math.ceil(from / step) + 1 }, (_, k) => (Math.ceil(from / step) + k) * step);
  const text = (value) => String(+value.toPrecision(6)).replace("-", "−");
  for (const r of ticks(shown.left, shown.right)) {
    stroke(svg, [[toX(r), box.top], [toX(r), box.bottom]], r ? GRID : AXIS);
    label(svg, toX(r), box.bottom + 14, text(r));
  }
  for (const x of ticks(shown.bottom, shown.top)) {
    stroke(svg, [[box.left, toY(x)], [box.right, toY(x)]], x ? GRID : AXIS);
    label(svg, box.left - 5, toY(x) + 4, text(x), "end");
  }
}

// Each cell of the map that trips zone 1, carried into the plane. Its corners lie between the computed points.
function drawRegion(parent, cover, at) {
  const { zones, seen_ohm: seen, distances_pu: distances } = cover;
  const section = (column) => Math.floor(distances[column]);
  const corner = (row, column, up, along) => {
    const rows = [row, seen[row + up] ? row + up : row];
    const columns = [column, section(column + along) === section(column) ? column + along : column];
    const near = rows.flatMap((r) => columns.map((c) => seen[r][c]));
    return at([0, 1].map((part) => near.reduce((sum, point) => sum + point[part], 0) / 4));
  };
  const colour = colourOf(cover.scheme);
  const region = draw(parent, "g", { id: "region", opacity: 0.18, fill: colour, stroke: colour, "stroke-width": 0.7 });
  zones.forEach((line, row) => line.forEach((zone, column) => {
    const corners = [[-1, -1], [-1, 1], [1, 1], [1, -1]];
    if (zone === 1) draw(region, "polygon", { points: corners.map((way) => corner(row, column, ...way)).join(" ") });
  }));
}

function drawPlane(view, cover, scheme) {
  const svg = $("plane"), box = { left: 44, right: 630, top: 6, bottom: 366 };
  const [width, height] = [box.right - box.left, box.bottom - box.top], shown = planeWindow(view, width / height);
  const toX = scale(shown.left, shown.right, box.left, box.right), toY = scale(shown.bottom, shown.top, box.bottom, box.top);
  const at = ([r, x]) => [toX(r), toY(x)];
  svg.replaceChildren();
  drawAxes(svg, box, shown, toX, toY);
  label(svg, 337, 395, `R of the ${view.loop} loop, primary Ω`);
  label(svg, 0, 0, "X, primary Ω", "middle", { transform: "translate(10 186) rotate(-90)" });
  const inside = draw(svg, "svg", { x: box.left, y: box.top, width, height, viewBox: `${box.left} ${box.top} ${width} ${height}` });
  if (cover) drawRegion(inside, cover, at);
  const { outlines } = view;
  for (const outline of outlines) {
    const style = { class: "outline", "stroke-dasharray": ["", "6 3", "2 3"][outline.zone - 1] };
    const bold = outline.scheme === scheme && outline.zone === 1;
    stroke(inside, outline.points.filter(isKnown).map(at), colourOf(outline.scheme), bold ? 2.5 : 1.4, style);
  }
  stroke(inside, [at([0, 0]), at(view.line_ohm)], INK, 3);
  const [endX, endY] = at(view.line_ohm);
  stroke(inside, [[endX - 6, endY], [endX + 6, endY]], INK, 3);
  label(inside, endX - 10, endY + 4, "remote bus", "end", { class: "strong" });
  const path = view.path_ohm.filter(isKnown).map(at), [x, y] = path.at(-1) ?? at([0, 0]);
  stroke(inside, path, FAULT, 1.5, { "stroke-dasharray": "4 3" });
  draw(inside, "circle", { id: "impedance", cx: x, cy: y, r: 6, fill: FAULT, stroke: "#fff", "stroke-width": 2 });
  if (path.length) label(inside, Math.min(x, 570), y - 12, ohms(view.path_ohm.at(-1)), "middle", { class: "strong" });

  const entries = [...new Set(outlines.map((outline) => outline.scheme))].map((name) => [colourOf(name), name]);
  if (cover) entries.push([`${colourOf(cover.scheme)}40`, `where ${cover.scheme} trips zone 1`]);
  $("legend").replaceChildren(...[...entries, [FAULT, "as measured"]].map(([colour, text]) => {
    const entry = element("span", text);
    entry.prepend(element("span", "", { class: "swatch", style: `background: ${colour}` }));
    return entry;
  }));
}

// Resistance is drawn by its square root, which gives the first few ohms room.
const coverY = (ohm) => scale(0, Math.sqrt(COVER.most_ohm), COVER.bottom, COVER.top)(Math.sqrt(ohm));

function drawCover(cover, sliders) {
  const svg = $("cover"), { distances_pu: distances, resistances_ohm: resistances } = cover;
  svg.replaceChildren();
  label(svg, COVER.left, 14, `What ${cover.scheme} trips. Drag the fault across it.`, "start", { class: "strong" });
  ["no trip", "zone 1", "zone 2", "zone 3"].forEach((text, zone) => {
    const x = 400 + 58 * ((zone + 3) % 4);
    draw(svg, "rect", { x, y: 5, width: 10, height: 10, fill: ZONE_FILLS[zone], stroke: AXIS, "stroke-width": 0.5 });
    label(svg, x + 14, 14, text, "start");
  });
  const width = alongLine(distances[1]) - alongLine(distances[0]);
  const edge = (row, way) => (coverY(resistances[row]) + coverY(resistances[row + way] ?? resistances[row])) / 2;
  const cells = draw(svg, "g", { "shape-rendering": "crispEdges" });
  cover.zones.forEach((line, row) => line.forEach((zone, column) => {
    const falseTrip = zone > 0 && (distances[column] < 0 || (zone === 1 && distances[column] > 1));
    const place = { x: alongLine(distances[column]) - width / 2, y: edge(row, 1), width, height: edge(row, -1) - edge(row, 1) };
    draw(cells, "rect", { ...place, fill: falseTrip ? "#b3261e" : ZONE_FILLS[zone] });
  }));
  for (const bus of [0, 1]) stroke(svg, [[alongLine(bus), COVER.top], [alongLine(bus), COVER.bottom]], INK, 1.5);
  for (let k = 0; k <= 6; k++) label(svg, alongLine(k / 5), COVER.bottom + 14, k / 5);
  for (const ohm of [0, 10, 30, 60, 100, 150]) label(svg, COVER.left - 5, coverY(ohm) + 4, ohm, "end");
  label(svg, 337, 208, "Distance, line lengths. A false trip is red.");
  label(svg, 0, 0, "Fault resistance, Ω", "middle", { transform: "translate(10 101) rotate(-90)" });
  draw(svg, "circle", { cx: alongLine(sliders.distance_pu), cy: coverY(sliders.resistance_ohm), r: 6, fill: FAULT, stroke: "#fff", "stroke-width": 2 });
}

function faultUnder(event) {
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform($("cover").getScreenCTM().inverse());
  const root = scale(COVER.bottom, COVER.top, 0, Math.sqrt(COVER.most_ohm))(point.y);
  return [scale(COVER.left, COVER.right, COVER.from_pu, COVER.to_pu)(point.x), Math.max(root, 0) ** 2];
}
