
// Draws the charts of the chosen stream from the JSON that chart.go writes.
// Names reach the page only through textContent.
(() => {
  "use strict";

  const byId = (id) => document.getElementById(id);
  const cssColour = (name) => getComputedStyle(document.body).getPropertyValue("--" + name).trim();
  const charts = JSON.parse(byId("charts").textContent);
  const [ink, quiet, rule, grey] = ["ink", "quiet", "rule", "grey"].map(cssColour);

  const closeUpExperts = 4;

  let plots = [];
  let pinned = null; // index of the expert that was clicked
  let pointed = null; // index of the expert under the pointer

  // Numbers and times

  function number(x) {
    const size = Math.abs(x);
    if (x !== 0 && (size < 1e-4 || size >= 1e15)) return Number(x.toPrecision(4)).toExponential();
    return x.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 4 });
  }
  const percent = (share) => (100 * share).toFixed(1) + "%";

  function moment(chart, at) {
    const round = "Round " + chart.rounds[at];
    if (chart.axis !== "Time") return round;
    const time = new Date(chart.x[at] * 1000).toISOString();
    const namedByTime = Math.abs(chart.rounds[at] / 1e6 - chart.x[at]) < 0.001;
    return (namedByTime ? "" : round + ", ") + time.slice(0, 10) + (time.includes("T00:00:00") ? "" : " " + time.slice(11, 19) + " UTC");
  }

  // By tick spacing in seconds: the label, and what is added when the year or the day changes.
  const timeLabels = [
    [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
    [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
    [1, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
    [0.001, "{mm}:{ss}.{fff}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  ];
  const wholeSteps = Array.from({ length: 13 }, (_, n) => [1, 2, 5].map((m) => m * 10 ** n)).flat();

  // What the charts share

  const singled = () => pointed ?? pinned;
  const colourOf = (expert) => (expert.colour < 0 ? grey : cssColour("c" + expert.colour));

  function element(tag, className, text = "") {
    return Object.assign(document.createElement(tag), { className, textContent: text });
  }

  // rows are {swatch, name, value, strong}.
  function showTip(event, title, rows) {
    const tip = byId("tip");
    tip.replaceChildren(element("b", "", title));
    for (const row of rows) {
      const line = tip.appendChild(element("div", row.strong ? "strong" : ""));
      line.append(element("i", row.swatch), element("span", "", row.name), element("span", "", row.value));
    }
    tip.hidden = false;
    const fitsRight = event.clientX + tip.offsetWidth + 32 < innerWidth;
    tip.style.left = Math.max(0, event.clientX + (fitsRight ? 16 : -16 - tip.offsetWidth)) + "px";
    tip.style.top = Math.max(0, Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 8)) + "px";
  }

  // The tip's rows for the named experts and the one under the pointer, largest value first.
  function expertRows(chart, nearest, value, format) {
    return chart.experts
      .filter((e) => value(e) !== null && (e.colour >= 0 || e === nearest))
      .sort((a, b) => value(b) - value(a))
      .map((e) => ({ swatch: "c" + e.colour, name: e.name, value: format(value(e)), strong: e === nearest }));
  }

  // lines are uPlot series with their values; describe(at, y) gives the tip's rows.
  function plot(id, chart, { lines, bands = [], range, tick = number, describe }) {
    const host = byId(id);
    const axis = { stroke: quiet, font: "12px system-ui, sans-serif", ticks: { show: false }, grid: { stroke: rule, width: 1 } };
    const timed = chart.axis === "Time";
    const xAxis = timed
      ? { values: timeLabels, size: 44 }
      : { incrs: wholeSteps, label: chart.axis, labelFont: axis.font, labelSize: 16, size: 28 };
    // A lone round is drawn as a short stretch, so that there is something to see.
    const alone = chart.rounds.length === 1;
    const x = alone ? [chart.x[0] - 0.5, chart.x[0] + 0.5] : chart.x;
    const u = new uPlot(
      {
        width: host.clientWidth,
        height: 290,
        padding: [12, 20, 0, 0],
        legend: { show: false },
        cursor: { y: false, points: { show: false }, sync: { key: "rounds" } },
        tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
        scales: { x: { time: timed }, y: range ? { range } : {} },
        axes: [
          { ...axis, space: 70, ...xAxis },
          { ...axis, size: 58, incrs: anyStep, values: (_, ticks) => ticks.map(tick) },
        ],
        bands,
        series: [{}, ...lines.map(({ values, ...style }) => ({ points: { show: false }, ...style }))],
      },
      [x, ...lines.map(({ values }) => (alone ? [values[0], values[0]] : values))],
      host,
    );
    u.over.addEventListener("mousemove", (event) => {
      const at = Math.min(u.posToIdx(event.offsetX), chart.rounds.length - 1);
      showTip(event, moment(chart, at), describe(at, u.posToVal(event.offsetY, "y")));
    });
    u.over.addEventListener("mouseleave", () => (byId("tip").hidden = true));
    return u;
  }

  // uPlot's own steps stop at 1e32 and losses do not.
  function anyStep(_plot, _axis, min, max) {
    const power = Math.floor(Math.log10(max - min || 1));
    return [-2, -1, 0, 1].flatMap((n) => [1, 2, 5].map((m) => Number(m + "e" + (power + n))));
  }

  // The charts

  // values maps each expert to its line. The most prominent is drawn last, on top.
  function expertLines(values) {
    return [...values].reverse().map(([expert, line]) => {
      const colour = colourOf(expert);
      const single = expert.colour < 0 ? cssColour("worse") : colour;
      const stroke = () => (singled() === null ? colour : singled() === expert.index ? single : rule);
      return { values: line, width: expert.colour < 0 ? 1 : 1.5, stroke };
    });
  }

  function nearestLine(values, at, y) {
    const distance = (expert) => Math.abs((values.get(expert)[at] ?? Infinity) - y);
    return [...values.keys()].reduce((a, b) => (distance(b) < distance(a) ? b : a));
  }

  // A wild blend runs off the chart, so that it does not flatten the actuals.
  function valueRange({ actual, blend, bands }) {
    const [low, high] = [Math.min(...actual), Math.max(...actual)];
    const room = 2 * (high - low || Math.abs(high) || 1);
    const near = [blend, ...bands.flatMap((b) => [b.low, b.high])].flat().filter((x) => x !== null && x > low - room && x < high + room);
    const [from, to] = [Math.min(low, ...near), Math.max(high, ...near)];
    const margin = (to - from || room) / 25;
    return [from - margin, to + margin];
  }

  function valuesPlot(chart) {
    const { actual, name, blend, bands } = chart.values;
    const range = valueRange(chart.values);
    const span = range[1] - range[0];
    const decimals = Math.max(0, 3 - Math.floor(Math.log10(span)));
    const exact = (x) => (x === null ? "-" : decimals > 8 || Math.abs(x) >= 1e7 ? number(x) : x.toLocaleString("en", { maximumFractionDigits: decimals }));
    // A canvas draws nothing of a path that has a point far outside it.
    const held = (line) => line.map((x) => (x === null ? null : Math.min(Math.max(x, range[0] - span), range[1] + span)));
    const rows = (at) => [
      { swatch: "actual", name: "Actual", value: exact(actual[at]) },
      { swatch: "blend", name, value: exact(blend[at]) },
      ...bands.map((b, i) => ({ swatch: "band" + i, name: b.name, value: exact(b.low[at]) + " to " + exact(b.high[at]) })),
    ];
    byId("values-key").replaceChildren(...rows(0).flatMap((row) => [element("i", row.swatch), row.name]));
    const dots = { show: true, size: actual.length > 250 ? 2.5 : 5, width: 0, fill: ink };
    return plot("values", chart, {
      lines: [
        ...bands.flatMap((b) => [b.high, b.low]).map((edge) => ({ values: held(edge), width: 0 })),
        { values: held(blend), stroke: cssColour("c0"), width: actual.length > 250 ? 1 : 2 },
        { values: actual, paths: () => null, points: dots },
      ],
      bands: bands.map((_, i) => ({ series: [2 * i + 1, 2 * i + 2], fill: "rgba(66, 105, 208, 0.18)" })),
      range,
      tick: (x) => (span < Math.abs(x) / 100 ? exact(x) : number(x)),
      describe: rows,
    });
  }

  const shareTick = (share) => number(100 * share) + "%";

  function stackedWeightsPlot(chart) {
    let top = chart.rounds.map(() => 0);
    const bands = chart.experts.map((expert, place) => {
      top = top.map((below, at) => below + (expert.weight[at] ?? 0));
      const colour = expert.colour < 0 && place % 2 ? "#d6dae0" : colourOf(expert);
      const single = expert.colour < 0 ? cssColour("worse") : colour;
      const faded = place % 2 ? "#eceef1" : rule;
      const fill = () => (singled() === null ? colour : singled() === expert.index ? single : faded);
      return { expert, values: top, width: 0, fill };
    });
    const undrawn = { values: top.map(() => 1), width: 0, fill: rule };
    return plot("weights", chart, {
      lines: [undrawn, ...[...bands].reverse()], // each band is filled down to zero, so the lowest goes last
      range: [0, 1],
      tick: shareTick,
      describe: (at, y) => expertRows(chart, bands.find((band) => band.values[at] >= y)?.expert, (e) => e.weight[at], percent),
    });
  }

  function weightsPlot(chart) {
    if (byId("weights-view").value === "stacked") return stackedWeightsPlot(chart);
    const weights = new Map(chart.experts.map((expert) => [expert, expert.weight]));
    return plot("weights", chart, {
      lines: expertLines(weights),
      range: (_plot, _min, max) => [0, Math.min(1.05 * max, 1)],
      tick: shareTick,
      describe: (at, y) => expertRows(chart, nearestLine(weights, at, y), (e) => e.weight[at], percent),
    });
  }

  function lossPlot(chart) {
    const view = byId("loss-view").value;
    const shown = (excess) => excess.map((x, at) => (view === "total" && x !== null ? x + chart.mixture[at] : x));
    const [mixture, average] = [shown(chart.mixture.map(() => 0)), shown(chart.average)];
    const losses = new Map(chart.experts.map((expert) => [expert, shown(expert.loss)]));
    const lines = expertLines(losses);
    if (view === "close") {
      // Poor experts run off the top, so that they do not flatten the contest among the good ones.
      const ranked = [...lines].sort((a, b) => a.values.at(-1) - b.values.at(-1));
      for (const line of ranked.slice(closeUpExperts)) line.auto = false;
    }
    return plot("loss", chart, {
      lines: [...lines, { values: average, stroke: ink, width: 1.5, dash: [6, 4] }, { values: mixture, stroke: ink, width: 2 }],
      describe: (at, y) => [
        ...expertRows(chart, nearestLine(losses, at, y), (e) => losses.get(e)[at], number),
        { swatch: "dashed", name: "Plain average", value: number(average[at]) },
        { swatch: "solid", name: "Blend", value: number(mixture[at]) },
      ],
    });
  }

  function regretPlot(chart) {
    return plot("regret", chart, {
      lines: [
        { values: chart.bound, stroke: ink, width: 1.5, dash: [6, 4], fill: "rgba(66, 105, 208, 0.08)" },
        { values: chart.regret, stroke: ink, width: 2 },
      ],
      describe: (at) => [
        { swatch: "dashed", name: "Guarantee", value: number(chart.bound[at]) },
        { swatch: "solid", name: "Regret", value: number(chart.regret[at]) },
      ],
    });
  }

  // The controls

  function mark(attribute, value) {
    for (const node of document.querySelectorAll(`[data-${attribute}]`)) {
      node.classList.toggle("chosen", Number(node.dataset[attribute]) === value);
    }
  }

  function draw() {
    const chosen = byId("stream").selectedIndex;
    const chart = charts[chosen];
    for (const node of document.querySelectorAll("[data-stream]")) node.hidden = Number(node.dataset.stream) !== chosen;
    mark("pick", chosen);
    mark("expert", pinned);
    byId("sampling").textContent = chart.stride > 1 ? `The charts show one round in ${chart.stride}.` : "";
    byId("averaged").textContent = chart.lanes > 1 ? `, as a mean over ${chart.lanes} quantiles` : "";
    for (const u of plots) u.destroy();
    plots = chart.rounds.length ? [weightsPlot(chart), lossPlot(chart), regretPlot(chart)] : [];
    if (chart.values) plots.push(valuesPlot(chart));
  }

  function choose(stream) {
    byId("stream").selectedIndex = stream;
    pinned = pointed = null;
    draw();
  }

  function single(newPointed, newPinned) {
    if (newPointed === pointed && newPinned === pinned) return;
    [pointed, pinned] = [newPointed, newPinned];
    mark("expert", pinned);
    for (const u of plots) u.redraw(false);
  }

  function target(event, attribute) {
    const node = event.target.closest(`[data-${attribute}]`);
    return node && Number(node.dataset[attribute]);
  }

  byId("stream").addEventListener("change", () => choose(byId("stream").selectedIndex));
  for (const id of ["weights-view", "loss-view"]) byId(id).addEventListener("change", draw);
  document.addEventListener("mouseover", (event) => single(target(event, "expert"), pinned));
  document.addEventListener("click", (event) => {
    const [expert, stream] = [target(event, "expert"), target(event, "pick")];
    if (expert !== null) single(null, expert === pinned ? null : expert);
    if (stream !== null) {
      choose(stream);
      byId("detail").scrollIntoView();
    }
  });
  new ResizeObserver(() => {
    for (const u of plots) {
      const width = u.root.parentNode.clientWidth;
      if (width !== u.width) u.setSize({ width, height: u.height });
    }
  }).observe(document.body);
  draw();
})();
