"use strict";

// Let a table be sorted by its headings, and searched from the box above it.
function makeSortable(table, search, status) {
  const rows = [...table.tBodies[0].rows];
  const headers = [...table.tHead.rows[0].cells];

  function filter() {
    const wanted = search.value.trim().toLowerCase();
    const names = (row) => [...row.querySelectorAll(".text")].map((cell) => cell.textContent);
    for (const row of rows) row.hidden = !names(row).join(" ").toLowerCase().includes(wanted);
    const shown = rows.filter((row) => !row.hidden).length;
    status.textContent = shown ? `${shown} of ${rows.length} shown` : status.dataset.none;
  }

  function sortBy(header) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const numeric = !header.classList.contains("text");
    const key = (row) => {
      const cell = row.cells[header.cellIndex];
      return numeric ? Number(cell.dataset.value) : cell.textContent.trim();
    };
    const empty = (value) => value === "" || Number.isNaN(value);
    const sorted = [...rows].sort((first, second) => {
      const [a, b] = [key(first), key(second)];
      if (empty(a) || empty(b)) return empty(a) - empty(b);
      return sign * (numeric ? a - b : a.localeCompare(b, "en", { numeric: true }));
    });
    table.tBodies[0].append(...sorted);
  }

  search.addEventListener("input", filter);
  for (const header of headers) header.addEventListener("click", () => sortBy(header));
  filter();
}

const sortable = document.querySelector(".sortable table");
if (sortable) {
  makeSortable(sortable, document.getElementById("search"), document.getElementById("shown"));
}

// Paper cannot be clicked, so folded sections are open while the page is printed.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details.fold:not([open])")];
  for (const section of folded) section.open = true;
});
addEventListener("afterprint", () => {
  for (const section of folded) section.open = false;
});
