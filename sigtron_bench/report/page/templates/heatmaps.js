"use strict";

const heatmaps = JSON.parse(document.getElementById("heatmap-data").textContent);
const viewSelect = document.getElementById("view");
const quantitySelect = document.getElementById("quantity");
const frame = { left: 62, top: 2, width: 336, height: 336, legend: 410 };

function appendElement(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const element = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function formatValue(value, quantity) {
  return value.toFixed(quantity === "seconds" && value < 10 ? 3 : 2).replace("-", "−");
}

function describeCell(view, cell) {
  const parts = [...quantitySelect.options].map(({ text, value }) => `${text} ${formatValue(view[value][cell], value)}`);
  return parts.join(" · ");
}

function drawAxes(svg, grid, box) {
  const bottom = frame.top + frame.height;
  const middle = { "dominant-baseline": "central" };
  grid.rows.forEach((name, row) => {
    const { y, height } = box(row * grid.columns.length);
    appendElement(svg, "text", { x: frame.left - 4, y: y + height / 2, "text-anchor": "end", ...middle }, name);
  });
  const isHorizontal = grid.columns.length <= 9;
  grid.columns.forEach((name, column) => {
    const { x, width } = box(column);
    const transform = `translate(${x + width / 2} ${bottom + (isHorizontal ? 11 : 4)}) rotate(${isHorizontal ? 0 : -90})`;
    appendElement(svg, "text", { transform, "text-anchor": isHorizontal ? "middle" : "end", ...middle }, name);
  });
  const isSymbol = grid.axes[0].length <= 2;
  const transform = `translate(${isSymbol ? 0 : 9} ${frame.top + frame.height / 2}) rotate(${isSymbol ? 0 : -90})`;
  appendElement(svg, "text", { transform, class: "axis", "text-anchor": isSymbol ? "start" : "middle", ...middle }, grid.axes[0]);
  const labelPosition = { x: frame.left + frame.width / 2, y: bottom + (isHorizontal ? 38 : 52) };
  appendElement(svg, "text", { ...labelPosition, class: "axis", "text-anchor": "middle" }, grid.axes[1]);
}

function drawLegend(svg, lowest, highest, values, quantity) {
  const step = frame.width / heatmaps.colours.length;
  heatmaps.colours.forEach((fill, index) => {
    appendElement(svg, "rect", { x: frame.left + index * step, y: frame.legend - 6, width: step, height: 9, fill });
  });
  const y = frame.legend + 16;
  appendElement(svg, "text", { x: frame.left, y, class: "limit" }, (Math.min(...values) < lowest ? "≤ " : "") + formatValue(lowest, quantity));
  appendElement(svg, "text", { x: frame.left + frame.width, y, class: "limit", "text-anchor": "end" }, (Math.max(...values) > highest ? "≥ " : "") + formatValue(highest, quantity));
}

// Draw a heatmap's axes and legend, and return each cell's box, fill colour and the y of its star.
function drawHeatmap(svg, grid, values, quantity) {
  const [lowest, highest] = heatmaps.limits[viewSelect.value][quantity] ?? [Math.min(...values), Math.max(...values)];
  const columnCount = grid.columns.length;
  const [width, height] = [frame.width / columnCount, frame.height / grid.rows.length];
  const box = (cell) => ({ x: frame.left + (cell % columnCount) * width, y: frame.top + Math.floor(cell / columnCount) * height, width, height });
  svg.setAttribute("viewBox", `0 0 400 ${frame.legend + 22}`);
  svg.setAttribute("shape-rendering", "crispEdges");
  drawAxes(svg, grid, box);
  drawLegend(svg, lowest, highest, values, quantity);
  return values.map((value, cell) => {
    const share = highest > lowest ? Math.min(1, Math.max(0, (value - lowest) / (highest - lowest))) : 0.5;
    const fill = heatmaps.colours[Math.round(share * (heatmaps.colours.length - 1))];
    return { box: box(cell), fill, star: box(cell).y + height / 2 };
  });
}

// Like drawHeatmap, for a grid with one axis. `values` are in reverse order, as a heatmap's rows are.
function drawCurve(svg, grid, values, quantity) {
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  const [width, height] = [frame.width / values.length, frame.height / 2];
  const bottom = frame.top + height;
  const left = (cell) => frame.left + (values.length - 1 - cell) * width;
  const getY = (value) => bottom - 12 - (height - 36) * (highest > lowest ? (value - lowest) / (highest - lowest) : 0.5);
  svg.setAttribute("viewBox", `0 0 400 ${bottom + 44}`);
  for (const value of new Set([lowest, highest])) {
    appendElement(svg, "line", { x1: frame.left, x2: frame.left + frame.width, y1: getY(value), y2: getY(value), class: "rule" });
    appendElement(svg, "text", { x: frame.left - 4, y: getY(value), "text-anchor": "end", "dominant-baseline": "central" }, formatValue(value, quantity));
  }
  const points = values.map((value, cell) => [left(cell) + width / 2, getY(value)]);
  appendElement(svg, "polyline", { points: points.join(" "), class: "curve" });
  points.forEach(([x, y], cell) => {
    appendElement(svg, "circle", { cx: x, cy: y, r: 3 });
    if (cell % Math.ceil(values.length / 9) === 0) appendElement(svg, "text", { x, y: bottom + 14, "text-anchor": "middle" }, grid.rows[cell]);
  });
  appendElement(svg, "text", { x: frame.left + frame.width / 2, y: bottom + 36, class: "axis", "text-anchor": "middle" }, grid.axes[0]);
  return values.map((value, cell) => ({ box: { x: left(cell), y: frame.top, width, height }, fill: "transparent", star: getY(value) - 12 }));
}

function drawGrid(figure, grid, view, quantity) {
  const values = view[quantity];
  const lowest = Math.min(...values);
  const highest = Math.max(...values);
  const isCurve = grid.axes.length === 1;
  const svg = appendElement(figure, "svg", { role: "img", "aria-label": `${isCurve ? "Curve" : "Heatmap"} of the ${grid.name} grid` });
  const cells = (isCurve ? drawCurve : drawHeatmap)(svg, grid, values, quantity);

  const readout = appendElement(figure, "output");
  const top = heatmaps.signs[quantity] < 0 ? lowest : highest;
  const best = quantity === "seconds" || lowest === highest ? [] : [...values.keys()].filter((cell) => values[cell] === top);
  const others = best.length > 1 ? ` and ${best.length - 1} more` : "";
  const winner = `${formatValue(top, quantity)}, by ${grid.models[best[0]]}${others}`;
  const withoutBest = lowest === highest ? "All models tie." : "";
  const defaultReadout = best.length ? `★ Best ${quantitySelect.selectedOptions[0].text}: ${winner}` : withoutBest;
  readout.textContent = defaultReadout;

  cells.forEach(({ box, fill }, cell) => {
    const rectangle = appendElement(svg, "rect", { ...box, fill, "data-model": grid.models[cell] });
    appendElement(rectangle, "title", {}, `${grid.models[cell]}: ${formatValue(values[cell], quantity)}`);
    rectangle.addEventListener("pointerenter", () => {
      svg.querySelector(".pointer")?.remove();
      appendElement(svg, "rect", { ...box, class: "pointer" });
      readout.textContent = `${grid.models[cell]}: ${describeCell(view, cell)}`;
    });
  });
  for (const { box, star } of best.map((cell) => cells[cell])) {
    appendElement(svg, "text", { x: box.x + box.width / 2, y: star, "text-anchor": "middle", "dominant-baseline": "central" }, "★");
  }
  svg.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "mouse") return; // a finger leaves as soon as it has tapped
    svg.querySelector(".pointer")?.remove();
    readout.textContent = defaultReadout;
  });
}

function drawAll() {
  const container = document.getElementById("heatmaps");
  container.replaceChildren();
  for (const grid of heatmaps.grids) {
    const figure = appendElement(container, "figure");
    const view = grid.views[viewSelect.value];
    appendElement(figure, "figcaption", {}, `${grid.name}: ${view ? view.scope : "no whole grid here"}`);
    if (view) drawGrid(figure, grid, view, quantitySelect.value);
  }
}

viewSelect.addEventListener("change", drawAll);
quantitySelect.addEventListener("change", drawAll);
drawAll();
