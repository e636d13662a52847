// Sorts a table by the column whose heading is chosen. Blanks come last in either direction.
"use strict";

const textOrder = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent;
}

function sortTable(table, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = table.tBodies[0];
  const keyed = Array.from(body.rows, (row) => [sortKey(row.cells[heading.cellIndex]), row]);
  keyed.sort(([a], [b]) => {
    if (a === "" || b === "") return (a === "") - (b === "");
    const numbers = typeof a === "number" && typeof b === "number";
    return sign * (numbers ? a - b : textOrder.compare(a, b));
  });
  body.append(...keyed.map(([, row]) => row));
}

for (const table of document.querySelectorAll("table[data-name]")) {
  for (const heading of table.tHead.rows[0].cells) {
    const button = heading.querySelector("button");
    // A long name may break after each underscore.
    const words = button.textContent.split("_");
    button.replaceChildren(words[0]);
    for (const word of words.slice(1)) button.append("_", document.createElement("wbr"), word);
    button.addEventListener("click", () => sortTable(table, heading));
  }
}
