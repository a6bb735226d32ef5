"use strict";
const table = document.getElementById("cpg-table");
const rows = [...table.tBodies[0].rows];
const headers = [...table.tHead.rows[0].cells];
const search = document.getElementById("search");

function filter() {
  const wanted = search.value.trim().toLowerCase();
  const names = (row) => [...row.querySelectorAll(".text")].map((cell) => cell.textContent);
  for (const row of rows) row.hidden = !names(row).join(" ").toLowerCase().includes(wanted);
  const shown = rows.filter((row) => !row.hidden).length;
  document.getElementById("shown").textContent = shown
    ? `${shown} of ${rows.length} shown`
    : "Not among these. The rest are in cpgs.tsv.gz.";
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
