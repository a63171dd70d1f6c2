// Fills the page from the top in short turns, so that a hundred advertisers don't hold it up.

const TURN_MS = 40;
const PAPER_WIDTH = 700;
const waiting = new Map();
const drawnWidths = new Map();

function work(milliseconds) {
  const until = performance.now() + milliseconds;
  for (const [holder, job] of waiting) {
    waiting.delete(holder);
    job();
    if (performance.now() > until) return setTimeout(work, 0, TURN_MS);
  }
  document.documentElement.dataset.ready = "true";
}

function queueCharts() {
  for (const figure of document.querySelectorAll("figure.chart")) {
    const width = figure.clientWidth;
    if (drawnWidths.get(figure) === width) continue;
    drawnWidths.set(figure, width);
    waiting.set(figure, () => drawChart(figure, width));
  }
}

// Lays the page out at the paper's width for a moment, to draw the charts for it.
function prepareToPrint() {
  const main = document.querySelector("main");
  main.style.width = `${PAPER_WIDTH}px`;
  main.classList.add("paper");
  queueCharts();
  main.style.width = "";
  main.classList.remove("paper");
  work(Infinity);
}

function refresh() {
  queueCharts();
  work(TURN_MS);
}

definePatterns();
// Charts take their places in the queue here, and get their jobs once they are measured.
for (const holder of document.querySelectorAll("figure.chart, .table")) waiting.set(holder, null);
for (const holder of document.querySelectorAll(".table")) {
  const start = holder.classList.contains("paged") ? startPagedTable : startTable;
  waiting.set(holder, () => start(holder));
}
refresh();
addEventListener("resize", refresh);
addEventListener("afterprint", refresh);
addEventListener("beforeprint", prepareToPrint);
