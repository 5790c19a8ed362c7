const charts = [...document.querySelectorAll(".chart")];

for (const chart of charts) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  Plotly.newPlot(chart, data, { ...layout, ...sizeOf(chart) }, { displayModeBar: false });
  chart.on("plotly_click", ({ points: [point] }) => point.data.meta?.leads && location.assign(point.customdata));
}

function sizeOf(chart) {
  return { width: chart.clientWidth, height: chart.clientHeight };
}

function fitCharts() {
  for (const chart of charts) {
    if (chart.layout.width !== chart.clientWidth) Plotly.relayout(chart, sizeOf(chart));
  }
}

// Plotly cannot see the paper, so the page takes the paper's width first. Folded tables are printed too.
let unfolded = [];

function setPrinting(printing) {
  if (printing) unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const table of unfolded) table.open = printing;
  document.body.classList.toggle("printing", printing);
  fitCharts();
}

addEventListener("resize", fitCharts);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
