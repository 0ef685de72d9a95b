document.getElementById("all-code").addEventListener("change", (event) => {
  for (const code of document.querySelectorAll("details.code")) code.open = event.target.checked;
});

const figures = JSON.parse(document.getElementById("figures").textContent);
document.querySelectorAll("figure .chart").forEach(async (chart, index) => {
  // What a narrow screen would squeeze beyond reading scrolls instead: panels side by side, or long labels.
  const axes = Object.entries(figures[index].layout ?? {}).filter(([name]) => name.startsWith("xaxis"));
  const columns = new Set(axes.map(([, axis]) => axis.domain?.[0] ?? 0)).size;
  if (columns > 1) chart.style.minWidth = `${Math.min(380 * columns, 860)}px`;
  await Plotly.newPlot(chart, figures[index]);
  const width = (part) => chart.querySelector(part)?.getBoundingClientRect().width;
  const lacking = Math.max(width(".xtitle") ?? 0, 180) - width(".nsewdrag");
  if (columns <= 1 && lacking > 0) {
    chart.style.minWidth = `${chart.clientWidth + lacking}px`;
    Plotly.Plots.resize(chart);
  }
});
