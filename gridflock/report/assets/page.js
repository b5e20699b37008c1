// Draws a page's plots, and makes those over time zoom together.
(async () => {
  const figures = JSON.parse(document.getElementById("figures").textContent);
  const plots = [...document.querySelectorAll(".plot")];
  const timed = plots.filter((_, index) => figures[index].timed);
  const style = getComputedStyle(document.body);
  const [ink, rule, card] = ["--dim", "--rule", "--card"].map((name) => style.getPropertyValue(name).trim());
  const axis = { gridcolor: rule, zerolinecolor: rule, automargin: true, exponentformat: "none" };
  const config = {
    responsive: true,
    displaylogo: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };

  for (const [index, { data, layout }] of figures.entries()) {
    await Plotly.newPlot(plots[index], data, {
      ...layout,
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
      margin: { l: 64, r: 8, t: 28, b: 40 },
      font: { family: style.fontFamily, color: ink },
      paper_bgcolor: card,
      plot_bgcolor: card,
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hoverlabel: { namelength: -1 },
      // On a phone, a finger on a plot scrolls the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    }, config);
    await new Promise((resume) => setTimeout(resume));
  }

  for (const plot of timed) {
    plot.on("plotly_relayout", () => {
      const range = plot.layout.xaxis.range;
      for (const other of timed) {
        if (String(other.layout.xaxis.range) !== String(range)) Plotly.update(other, {}, { "xaxis.range": [...range] });
      }
    });
  }
  document.body.dataset.drawn = plots.length;
})();
