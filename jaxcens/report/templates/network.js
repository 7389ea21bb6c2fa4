// Sort and filter the table of series. Without this, the page still shows every row.
const table = document.getElementById("series");
const [search, kind, count] = document.querySelector(".controls").children;
const rows = [...table.tBodies[0].rows];
const words = new Intl.Collator(undefined, { numeric: true });

function filter() {
  const wanted = search.value.toLowerCase().split(/\s+/);
  let shown = 0;
  for (const row of rows) {
    row.text ??= [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    const ofKind = !kind.value || row.dataset.kinds.split(",").includes(kind.value);
    row.hidden = !(ofKind && wanted.every((word) => row.text.includes(word)));
    shown += !row.hidden;
  }
  count.value = `${shown} of ${rows.length} series`;
}

function sort(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = rows.map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, numeric: "order" in cell.dataset, key: cell.dataset.order ?? cell.textContent };
  });
  // Empty cells come last in either direction.
  keyed.sort((a, b) => (a.key === "") - (b.key === "")
    || sign * (a.numeric ? a.key - b.key : words.compare(a.key, b.key)));
  table.tBodies[0].replaceChildren();
  table.tBodies[0].append(...keyed.map((one) => one.row));
}

table.tHead.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (heading?.querySelector("button")) sort(heading);
});
search.addEventListener("input", filter);
kind.addEventListener("change", filter);
filter();

// A mark in the picture of the network opens its series.
document.addEventListener("click", (event) => {
  const row = rows[event.target.dataset?.row];
  if (!row) return;
  search.value = kind.value = "";
  filter();
  row.querySelector("details")?.setAttribute("open", "");
  row.scrollIntoView();
});
