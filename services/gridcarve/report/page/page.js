"use strict";

const MINUTE = 60_000;
const DAY = 24 * 60;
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
function timeAt(clock, minutes) {
  return new Date(Date.parse(clock.origin) + minutes * MINUTE).toISOString().slice(0, 16);
}

function minutesAt(clock, time) {
  const [year, month, day = 1, hour = 0, minute = 0] = time.split(/\D/).map(Number);
  return (Date.UTC(year, month - 1, day, hour, minute) - Date.parse(clock.origin)) / MINUTE;
}

function draw(chart) {
  const [, figure] = chosen(chart);
  const traces = figure.data.map((trace) => ({ ...trace, y: unpack(trace.y) }));
  const layout = { ...structuredClone(figure.layout), template: TEMPLATE };
  if (yearly.includes(chart)) {
    for (const trace of traces) Object.assign(trace, { x: view.times, y: trace.y.slice(view.first, view.end) });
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

// Only the points in view go to plotly: a week then draws many times faster than the year.
function setView(from, to, span) {
  const clock = currentClock();
  const first = Math.max(0, clock.minutes.findLastIndex((minutes) => minutes <= from));
  const end = clock.minutes.findIndex((minutes) => minutes >= to) + 1 || clock.minutes.length;
  const time = (minutes) => timeAt(clock, minutes);
  view = { first, end, times: clock.minutes.slice(first, end).map(time), range: [from, to].map(time) };
  document.getElementById("clock-note").textContent = clock.note;
  document.querySelectorAll("[data-span]").forEach((button) => (button.ariaPressed = button.dataset.span === span));
}

function setSpan(span) {
  const { minutes, week } = currentClock();
  const year = [minutes[0], minutes.at(-1)];
  const month = [Math.max(year[0], week[0] - 12 * DAY), Math.min(year[1], week[1] + 12 * DAY)];
  setView(...{ week, month, year }[span], span);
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
    else setView(...element.layout.xaxis.range.map((time) => minutesAt(currentClock(), time)));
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
if (yearly.length) setSpan("week");
inTurn(charts, (chart) => draw(chart).then(() => watch(chart)));
