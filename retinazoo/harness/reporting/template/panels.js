// Draws a panel that cell_pages.py has packed, as SVG. Text is only ever inserted as text.
"use strict";

const MISSING = 65535;
const MARGIN = { left: 58, right: 14, top: 8, bottom: 40 };
const NEGATIVE = [33, 102, 172];
const POSITIVE = [178, 24, 43];

function html(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Unpacking

function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function numbersOf([low, step, base64]) {
  const bytes = bytesOf(base64);
  return Array.from({ length: bytes.length / 2 }, (_, index) => {
    const steps = bytes[2 * index] + 256 * bytes[2 * index + 1];
    return steps === MISSING ? NaN : low + step * steps;
  });
}

function unpacked(mark, shared) {
  if (mark.kind === "raster") return { ...mark, bits: bytesOf(shared[mark.bits]) };
  if (mark.kind === "image") {
    const values = numbersOf(shared[mark.values]);
    return { ...mark, values, reach: Math.max(...range(values).map(Math.abs)) };
  }
  return { ...mark, x: numbersOf(shared[mark.x]), y: numbersOf(shared[mark.y]) };
}

// Axes

function range(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 1];
  const low = finite.reduce((a, b) => Math.min(a, b));
  const high = finite.reduce((a, b) => Math.max(a, b));
  return high - low > 1e-9 * Math.abs(high) ? [low, high] : [low - 1, high + 1];
}

function widened([low, high], factor) {
  const extra = ((high - low) * (factor - 1)) / 2;
  return [low - extra, high + extra];
}

function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((x) => x * power).find((x) => (high - low) / x <= most);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(n * step);
  return values.map((value) => Number(value.toPrecision(10)));
}

function scale([low, high], start, end) {
  return (value) => start + ((value - low) / (high - low)) * (end - start);
}

// The limits of both axes, and the functions that turn values into places in the drawing.
function layOut(panel, marks, box) {
  const image = marks.find((mark) => mark.kind === "image");
  const framing = image ? [image] : marks;
  let xLimits = range(framing.flatMap((mark) => mark.x));
  let yLimits = range(framing.flatMap((mark) => mark.y));
  if (!image) yLimits = widened(yLimits, 1.08);
  if (!image && panel.shape !== "wide") xLimits = widened(xLimits, 1.06);
  if (panel.shape !== "map") {
    const [x, y] = [scale(xLimits, box.left, box.right), scale(yLimits, box.bottom, box.top)];
    return { xLimits, yLimits, x, y };
  }
  const xUnit = (xLimits[1] - xLimits[0]) / (box.right - box.left);
  const yUnit = (yLimits[1] - yLimits[0]) / (box.bottom - box.top);
  xLimits = widened(xLimits, Math.max(yUnit / xUnit, 1));
  yLimits = widened(yLimits, Math.max(xUnit / yUnit, 1));
  const [x, y] = [scale(xLimits, box.left, box.right), scale(yLimits, box.top, box.bottom)];
  return { xLimits, yLimits, x, y };
}

function drawAxes(panel, marks, box, { xLimits, yLimits, x, y }) {
  const line = (d, stroke = "#444") => svg("path", { d, stroke, fill: "none" });
  const text = (words, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, words);
  const axes = svg("g", {}, line(`M${box.left},${box.top}V${box.bottom}H${box.right}`));
  for (const value of ticks(xLimits, panel.shape === "wide" ? 12 : 6)) {
    const place = { class: "x-tick", x: x(value), y: box.bottom + 17 };
    axes.append(line(`M${x(value)},${box.bottom}v4`), text(value, place));
  }
  const rasters = marks.filter((mark) => mark.kind === "raster");
  const beside = { x: box.left - 7, dy: 4, "text-anchor": "end" };
  for (const { label, y: [first, last] } of rasters) {
    axes.append(text(label, { ...beside, y: y((first + last) / 2) }));
  }
  for (const value of rasters.length ? [] : ticks(yLimits, 6)) {
    const place = { ...beside, class: "y-tick", y: y(value) };
    axes.append(line(`M${box.left},${y(value)}h-4`), text(value, place));
    if (value === 0 && panel.shape !== "map") {
      axes.append(line(`M${box.left},${y(0)}H${box.right}`, "#ddd"));
    }
  }
  const upright = `translate(11,${(box.top + box.bottom) / 2}) rotate(-90)`;
  axes.append(
    text(panel.xLabel, { x: (box.left + box.right) / 2, y: box.bottom + 34 }),
    text(panel.yLabel, { transform: upright }),
  );
  return axes;
}

// Marks

// Blue at -1, white at 0 and red at 1.
function signedColour(value) {
  if (Number.isNaN(value)) return "#bbb";
  const end = value < 0 ? NEGATIVE : POSITIVE;
  return `rgb(${end.map((full) => Math.round(255 + (full - 255) * Math.abs(value)))})`;
}

// Calls `visit` with the index and the box of each entry of an image or a raster.
function eachEntry(mark, { x, y }, visit) {
  const [rows, columns] = mark.size;
  const width = (x(mark.x[1]) - x(mark.x[0])) / columns;
  const height = (y(mark.y[1]) - y(mark.y[0])) / rows;
  for (let index = 0; index < rows * columns; index++) {
    const left = x(mark.x[0]) + (index % columns) * width;
    const top = y(mark.y[0]) + Math.floor(index / columns) * height + Math.min(height, 0);
    visit(index, { x: left, y: top, width, height: Math.abs(height) });
  }
}

function drawImage(mark, layout) {
  const group = svg("g", { "shape-rendering": "crispEdges" });
  eachEntry(mark, layout, (index, box) => {
    group.append(svg("rect", { ...box, fill: signedColour(mark.values[index] / mark.reach) }));
  });
  return group;
}

function drawRaster(mark, layout) {
  let d = "";
  eachEntry(mark, layout, (index, box) => {
    const set = mark.bits[index >> 3] & (128 >> (index % 8));
    if (set) d += `M${box.x + box.width / 2},${box.y}v${0.9 * box.height}`;
  });
  return svg("path", { d, stroke: mark.colour, "stroke-width": 1.3 });
}

function drawCurve(mark, { x, y }) {
  const dots = mark.kind === "points" || mark.x.length === 1;
  let d = "";
  let joined = false;
  mark.x.forEach((value, index) => {
    const defined = Number.isFinite(value + mark.y[index]);
    if (defined) d += `${joined ? "L" : "M"}${x(value)},${y(mark.y[index])}${dots ? "h0" : ""}`;
    joined = defined && !dots;
  });
  return svg("path", {
    d,
    fill: "none",
    stroke: mark.colour,
    "stroke-width": dots ? 7 : 1.6,
    "stroke-linecap": "round",
    "stroke-linejoin": "round",
    "stroke-dasharray": mark.kind === "dashed" ? "5 4" : "none",
  });
}

function legendEntry(mark) {
  const key = html("i");
  if (mark.kind === "image") {
    key.style.cssText = "width: 50px; height: 10px";
    key.style.background = `linear-gradient(to right, ${[-1, 0, 1].map(signedColour)})`;
    const reach = Number(mark.reach.toPrecision(2));
    return html("span", "", `${mark.label}: −${reach} `, key, `${reach}`);
  }
  if (mark.kind === "points") {
    key.style.cssText = `width: 7px; height: 7px; border-radius: 50%; background: ${mark.colour}`;
  } else {
    key.style.borderTop = `2px ${mark.kind === "dashed" ? "dashed" : "solid"} ${mark.colour}`;
  }
  return html("span", "", key, mark.label);
}

function drawPanel(panel, shared) {
  const marks = panel.marks.map((mark) => unpacked(mark, shared));
  const [width, height] = panel.shape === "wide" ? [1080, 170] : [350, 240];
  const box = { ...MARGIN, right: width - MARGIN.right, bottom: height - MARGIN.bottom };
  const layout = layOut(panel, marks, box);
  // An inner drawing with the same coordinates clips the marks to the axes.
  const inner = { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top };
  const clipped = svg("svg", { ...inner, viewBox: Object.values(inner).join(" ") });
  for (const mark of marks) {
    const draw = { image: drawImage, raster: drawRaster }[mark.kind] ?? drawCurve;
    clipped.append(svg("g", { class: "mark", "data-label": mark.label }, draw(mark, layout)));
  }
  const described = `${panel.title}: ${panel.yLabel} against ${panel.xLabel}`;
  const frame = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": described };
  const named = marks.filter((mark) => mark.label && mark.kind !== "raster");
  return html(
    "figure",
    panel.shape,
    html("h3", "", panel.title),
    svg("svg", frame, drawAxes(panel, marks, box, layout), clipped),
    html("div", "legend", ...named.map(legendEntry)),
    html("figcaption", "note", shared[panel.caption]),
  );
}
