"use strict";

function getSortKey(cell) {
  return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent.trim();
}

function compareKeys(first, second, direction) {
  // Empty cells go last in both directions.
  if (first === "" || second === "") return (first === "") - (second === "");
  if (typeof first === "number" && typeof second === "number") return direction * (first - second);
  return direction * String(first).localeCompare(String(second), "en", { numeric: true });
}

function sortBy(heading) {
  const table = heading.closest("table");
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : heading.classList.contains("text");
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const key = (row) => getSortKey(row.cells[heading.cellIndex]);
  for (const body of table.tBodies) {
    body.append(...[...body.rows].sort((a, b) => compareKeys(key(a), key(b), ascending ? 1 : -1)));
  }
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
