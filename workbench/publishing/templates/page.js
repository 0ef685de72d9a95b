document.getElementById("all-code").addEventListener("change", (event) => {
  for (const code of document.querySelectorAll("details.code")) code.open = event.target.checked;
});

const figures = JSON.parse(document.getElementById("figures").textContent);
document.querySelectorAll("figure .chart").forEach((chart, index) => {
  const figure = figures[index];
  // Panels side by side would be squeezed beyond reading on a narrow screen, so they scroll instead.
  const axes = Object.entries(figure.layout ?? {}).filter(([name]) => name.startsWith("xaxis"));
  const columns = new Set(axes.map(([, axis]) => axis.domain?.[0] ?? 0)).size;
  if (columns > 1) chart.style.minWidth = `${Math.min(280 * columns, 800)}px`;
  Plotly.newPlot(chart, figure);
});
