// Sorts the tables of tables.py, and pages through the long ones.

const PAGE = 10;
const collator = new Intl.Collator("en", { numeric: true });

function element(parent, name, words = "", className = "") {
  const child = Object.assign(document.createElement(name), { textContent: words, className });
  return parent.appendChild(child);
}

// A click on a heading calls `show` with the rows' numbers in the new order.
function makeSortable(table, valuesOf, show) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const values = valuesOf(column);
      const numeric = heading.classList.contains("number");
      const now = heading.getAttribute("aria-sort");
      const ascending = now ? now === "descending" : !numeric || heading.textContent === "#";
      const compare = numeric ? (a, b) => a - b : collator.compare;
      // A number that is missing comes last either way.
      const missing = (row) => numeric && Number.isNaN(values[row]);
      const order = d3.range(values.length).sort(
        (a, b) => missing(a) - missing(b) || (ascending ? 1 : -1) * compare(values[a], values[b]),
      );
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      show(order);
    });
  });
}

function startTable(holder) {
  const table = holder.querySelector("table");
  const rows = [...table.tBodies[0].rows];
  const valuesOf = (column) => {
    const numeric = table.tHead.rows[0].cells[column].classList.contains("number");
    const cells = rows.map((row) => row.cells[column]);
    return cells.map((cell) => (numeric ? Number(cell.dataset.value) : cell.textContent));
  };
  makeSortable(table, valuesOf, (order) => table.tBodies[0].append(...order.map((at) => rows[at])));
}

function startPagedTable(holder) {
  const table = holder.querySelector("table");
  const columns = JSON.parse(holder.querySelector("script").textContent);
  const count = columns[0].values.length;
  columns.unshift({ values: d3.range(1, count + 1), decimals: 0 });
  const texts = columns.filter((column) => column.decimals === undefined);
  let order = d3.range(count);
  let start = 0;

  const pager = element(holder, "div", "", "pager");
  const search = Object.assign(element(pager, "input"), { type: "search", placeholder: "Find" });
  const status = element(pager, "span");
  const [back, forward] = ["Previous", "Next"].map((words) => element(pager, "button", words));
  search.setAttribute("aria-label", "Find in this table");
  status.setAttribute("role", "status");
  pager.hidden = count <= PAGE;

  function show(from) {
    const wanted = search.value.trim().toLowerCase();
    const matches = (row) => texts.some(({ values }) => values[row].toLowerCase().includes(wanted));
    const rows = wanted ? order.filter(matches) : order;
    const end = Math.min(from + PAGE, rows.length);
    start = from;
    table.tBodies[0].replaceChildren();
    for (const row of rows.slice(start, end)) {
      const line = table.tBodies[0].insertRow();
      for (const { values, decimals } of columns) {
        if (decimals === undefined) element(line, "td", values[row]);
        else element(line, "td", fixed(values[row], decimals), "number");
      }
    }
    const [first, last, all] = [start + 1, end, rows.length].map((number) => fixed(number, 0));
    status.textContent = rows.length ? `${first} to ${last} of ${all}` : "No match";
    back.disabled = start === 0;
    forward.disabled = end === rows.length;
  }

  back.addEventListener("click", () => show(start - PAGE));
  forward.addEventListener("click", () => show(start + PAGE));
  search.addEventListener("input", () => show(0));
  makeSortable(table, (column) => columns[column].values, (sorted) => {
    order = sorted;
    show(0);
  });
  show(0);
}
