// Unpacks plotly.js and the figures, draws them, and keeps their time axes together.
const AXIS = { gridcolor: "#eceff2", zerolinecolor: "#c5ccd3", automargin: true, exponentformat: "none" };
const LAYOUT = {
  font: { family: "system-ui, sans-serif", size: 12, color: "#3a4552" },
  margin: { l: 58, r: 8, t: 28, b: 36 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  showlegend: true,
  hovermode: "closest",
  hoverlabel: { namelength: -1 },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

const inView = new Set(); // of the charts over time
let timeRange = null;

async function unpack(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

// Redrawing every chart would make a zoom slow, so each catches up when it comes into view.
const viewer = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) inView[isIntersecting ? "add" : "delete"](target);
  followZoom();
});

function followZoom() {
  for (const place of inView) {
    if (String(place.layout.xaxis.range) !== String(timeRange)) {
      Plotly.relayout(place, { "xaxis.range": [...timeRange] });
    }
  }
}

async function draw(place, figure) {
  const layout = { ...structuredClone(LAYOUT), ...figure.layout };
  for (const name of ["xaxis", "yaxis"]) {
    layout[name] = { ...AXIS, ...layout[name] };
    layout[name].title.standoff = 4;
  }
  await Plotly.newPlot(place, figure.data, layout, CONFIG);
  if (figure.timed) {
    timeRange ??= [...layout.xaxis.range];
    viewer.observe(place);
    place.on("plotly_relayout", (change) => {
      const followed = "xaxis.range" in change && String(change["xaxis.range"]) === String(timeRange);
      if (followed || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      timeRange = [...place.layout.xaxis.range];
      followZoom();
    });
  }
}

async function drawAll() {
  const script = document.createElement("script");
  script.textContent = await unpack("plotly");
  document.head.append(script);
  const figures = JSON.parse(await unpack("figures"));
  const places = document.querySelectorAll("figure > div");
  for (const [index, figure] of figures.entries()) {
    await draw(places[index], figure);
    await new Promise((resume) => setTimeout(resume)); // the page stays usable meanwhile
  }
}

try {
  await drawAll();
} catch (error) {
  document.getElementById("trouble").textContent ||= `This browser cannot draw the charts: ${error}`;
}
document.body.dataset.ready = "true";
