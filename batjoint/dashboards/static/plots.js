// The session's timeline and its flights in three dimensions. Plotly is loaded only by pages that have them.
"use strict";
(() => {
  const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1c2630" };
  const OPTIONS = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
  // Plotly reads tags in its labels, and a lab's names are text.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

  async function timeline(place, { lanes, marks, range_s }) {
    const traces = marks.map((mark) => {
      const y = lanes.indexOf(mark.lane), stops = mark.stop_s ?? mark.start_s;
      // One outline for all of a mark's events: thousands of calls stay quick to draw.
      const corners = mark.stop_s
        ? (start, i) => [[start, y - 0.35], [start, y + 0.35], [stops[i], y + 0.35], [stops[i], y - 0.35], [start, y - 0.35]]
        : (start) => [[start, y - 0.35], [start, y], [start, y + 0.35]];
      const points = mark.start_s.flatMap((start, i) => [...corners(start, i), [null, null]].map((point) => [...point, i]));
      return {
        x: points.map((point) => point[0]), y: points.map((point) => point[1]),
        customdata: points.map((point) => mark.links?.[point[2]] ?? null),
        mode: "lines", line: { color: mark.colour, width: mark.start_s.length > 1000 ? 0.5 : 1.2, simplify: false },
        fill: mark.stop_s ? "toself" : "none", fillcolor: mark.colour, hoveron: "points",
        hovertemplate: `${plain(mark.name)}<br>%{x:.3f} s<extra></extra>`,
      };
    });
    const annotations = marks.filter((mark) => mark.is_labelled).map((mark) => ({
      x: (mark.start_s[0] + mark.stop_s[0]) / 2, y: lanes.indexOf(mark.lane), text: plain(mark.name), showarrow: false,
    }));
    await Plotly.newPlot(place, traces, {
      height: 60 + 36 * lanes.length, margin: { l: 10, r: 10, t: 10, b: 45 }, font: FONT, showlegend: false, annotations,
      xaxis: { title: { text: "session time (s)" }, range: range_s, zeroline: false, exponentformat: "none" },
      yaxis: {
        tickvals: lanes.map((_, i) => i), ticktext: lanes.map((lane) => `${lane} `), range: [lanes.length - 0.5, -0.5],
        fixedrange: true, showgrid: false, zeroline: false, automargin: true,
      },
    }, OPTIONS);
    place.on("plotly_click", ({ points }) => { if (points[0].customdata) location.href = points[0].customdata; });
  }

  function flights(place, { paths, titles, aspect }) {
    const hasDepth = titles.length === 3 && document.createElement("canvas").getContext("webgl");
    const traces = paths.map((path) => ({
      type: hasDepth ? "scatter3d" : "scatter", mode: "lines", x: path.x, y: path.y, z: path.z, name: plain(path.name),
      line: { color: path.colour, width: hasDepth ? 2.5 : 1 },
    }));
    const [xaxis, yaxis, zaxis] = titles.map((text) => ({ title: { text }, zeroline: false, automargin: true }));
    const edge = hasDepth ? 0 : 55;
    const far = place.clientWidth < 600 ? 2.1 : 1;
    const axes = hasDepth
      ? { scene: { xaxis, yaxis, zaxis, aspectratio: aspect, camera: { eye: { x: 1.0 * far, y: -1.9 * far, z: 1.0 * far }, center: { x: 0, y: 0, z: -0.15 } } } }
      : { xaxis, yaxis: { ...yaxis, scaleanchor: titles[1] === "y (m)" ? "x" : false } };
    const layout = { ...axes, font: FONT, margin: { l: edge, r: 0, t: 0, b: edge }, showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" } };
    return Plotly.newPlot(place, traces, layout, { ...OPTIONS, scrollZoom: false });
  }

  const places = document.querySelectorAll(".plot");
  if (!places.length) return;
  const script = document.createElement("script");
  script.src = "static/plotly.min.js";
  script.addEventListener("load", async () => {
    for (const place of places) {
      const data = JSON.parse(place.firstElementChild.textContent);
      await { timeline, flights }[place.dataset.kind](place, data);
      place.classList.add("drawn");
    }
  });
  document.head.append(script);
})();
