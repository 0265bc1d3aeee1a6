"use strict";

const MINUTE = 60_000;
const DAY = 24 * 60;
const MOST_DAYS_BY_STEP = 62;
const MISSING = -32768;

const data = JSON.parse(document.getElementById("data").textContent);
const clocks = new Map(data.clocks);
const charts = Object.entries(data.charts).map(([id, chart]) => ({ ...chart, element: document.getElementById(id) }));
const yearly = charts.filter((chart) => chart.chooser === "year");

const AXIS = {
  gridcolor: "#eceff2",
  zerolinecolor: "#b6bdc6",
  automargin: true,
  ticklabelstandoff: 4,
  title: { standoff: 8, font: { size: 12 } },
};
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#46515c" },
    margin: { l: 12, r: 12, t: 12, b: 8 },
    xaxis: AXIS,
    yaxis: AXIS,
    showlegend: true,
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1.01, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: { namelength: -1 },
    bargap: 0.3,
  },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "autosize",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};
// The year number is left out: the clock's is not the study's.
const TIME_AXIS = {
  type: "date",
  hoverformat: "%-d %b, %H:%M",
  title: { text: "Date, local standard time" },
  tickformatstops: [
    { dtickrange: [null, DAY * MINUTE - 1], value: "%H:%M<br>%-d %b" },
    { dtickrange: [DAY * MINUTE, null], value: "%-d %b" },
  ],
};

let view;

function unpack(values) {
  if (values?.packed === undefined) return values;
  const bytes = Uint8Array.from(atob(values.packed), (character) => character.charCodeAt(0));
  return Array.from(new Int16Array(bytes.buffer), (count) => (count === MISSING ? null : count * values.unit));
}

function chosen(chart) {
  return chart.views[document.querySelector(`[data-chooser="${chart.chooser}"]`)?.selectedIndex ?? 0];
}

function currentClock() {
  return clocks.get(chosen(yearly[0])[0]);
}

// Text, because plotly would shift a number by the reader's time zone.
function timeAt(clock, step) {
  return new Date(Date.parse(clock.origin) + step * clock.stepMinutes * MINUTE).toISOString().slice(0, 16);
}

function stepAt(clock, time) {
  const [year, month, day = 1, hour = 0, minute = 0] = time.split(/\D/).map(Number);
  return (Date.UTC(year, month - 1, day, hour, minute) - Date.parse(clock.origin)) / MINUTE / clock.stepMinutes;
}

function inView(values, combine) {
  const { edges } = currentClock();
  return view.groups.map(([first, end]) => {
    const part = values.slice(first, end);
    if (combine !== "add") return combine === "minimum" ? Math.min(...part) : Math.max(...part);
    const sum = part.reduce((total, value, i) => total + value * (edges[first + i + 1] - edges[first + i]), 0);
    return sum / (edges[end] - edges[first]);
  });
}

function draw(chart) {
  const [, figure] = chosen(chart);
  const traces = figure.data.map((trace) => ({ ...trace, y: unpack(trace.y) }));
  const layout = { ...structuredClone(figure.layout), template: TEMPLATE };
  if (yearly.includes(chart)) {
    traces.forEach((trace, i) => Object.assign(trace, { x: view.times, y: inView(trace.y, figure.data[i].y.combine) }));
    layout.xaxis = { ...structuredClone(TIME_AXIS), ...layout.xaxis, range: [...view.range] };
    layout.hovermode = "x unified";
    layout.margin = { l: 56 };
  }
  return Plotly.react(chart.element, traces, layout, CONFIG);
}

// One chart at a time, so that the page answers while it draws. data-ready says that all are drawn.
let drawing = Promise.resolve();
function inTurn(selected, action) {
  delete document.body.dataset.ready;
  const turn = (drawing = drawing.then(async () => {
    for (const chart of selected) {
      await action(chart);
      await new Promise((resume) => setTimeout(resume));
    }
    if (turn === drawing) document.body.dataset.ready = "true";
  }));
}

// plotly gets only the points in view, and by the day when they are too many to tell apart.
function setView(from, to, span) {
  const clock = currentClock();
  const { edges } = clock;
  const daySteps = DAY / clock.stepMinutes;
  const byDay = to - from > MOST_DAYS_BY_STEP * daySteps;
  const groupOf = (point) => (byDay ? Math.floor(edges[point] / daySteps) : point);
  const groups = [];
  for (let point = 0; point < edges.length - 1; point++) {
    if (point && groupOf(point) === groupOf(point - 1)) groups.at(-1)[1]++;
    else groups.push([point, point + 1]);
  }
  const middle = ([first, end]) => (edges[first] + edges[end] - 1) / 2;
  const shown = groups.filter((group, i) => middle(groups[i + 1] ?? group) > from && middle(groups[i - 1] ?? group) < to);
  const time = (step) => timeAt(clock, step);
  view = { groups: shown, times: shown.map(middle).map(time), range: [from, to].map(time) };
  document.getElementById("clock-note").textContent = (byDay ? "Shown by the day: zoom in for the hours. " : "") + clock.note;
  document.querySelectorAll("[data-span]").forEach((button) => (button.ariaPressed = button.dataset.span === span));
}

function setSpan(span) {
  const { edges, week, stepMinutes } = currentClock();
  const [last, around] = [edges.at(-1) - 1, (12 * DAY) / stepMinutes];
  const month = [Math.max(0, week[0] - around), Math.min(last, week[1] + around)];
  setView(...{ week, month, year: [0, last] }[span], span);
}

function watch(chart) {
  const { element } = chart;
  const makeScalable = () => {
    const [width, height] = ["width", "height"].map((side) => element.querySelector(".main-svg").getAttribute(side));
    element.querySelectorAll(".main-svg").forEach((svg) => svg.setAttribute("viewBox", `0 0 ${width} ${height}`));
    element.style.setProperty("--shape", `${width} / ${height}`);
  };
  makeScalable();
  element.on("plotly_afterplot", makeScalable);
  element.on("plotly_relayout", (change) => {
    if (!yearly.includes(chart) || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    if (change["xaxis.autorange"]) setSpan("year");
    else setView(...element.layout.xaxis.range.map((time) => stepAt(currentClock(), time)));
    inTurn(yearly, draw);
  });
}

for (const select of document.querySelectorAll("[data-chooser]")) {
  select.addEventListener("change", () => {
    if (select.dataset.chooser === "year") setSpan("week");
    inTurn(charts.filter((chart) => chart.chooser === select.dataset.chooser), draw);
  });
}
for (const button of document.querySelectorAll("[data-span]")) {
  button.addEventListener("click", () => {
    setSpan(button.dataset.span);
    inTurn(yearly, draw);
  });
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((details) => (details.open = true)));
if (yearly.length) setSpan("week");
inTurn(charts, (chart) => draw(chart).then(() => watch(chart)));
