// The charts, drawn with Observable Plot. The server has done all the arithmetic, time zones included.

import { clock, count, dayName, fill, h, percent } from "./dom.js";

const STYLE = { fontSize: "12px", fontFamily: "inherit", color: "var(--muted)" };
const [INK, TREMOR, PALE, LINE] = ["ink", "tremor", "tremor-pale", "line"].map((name) => `var(--${name})`);
const DAYTIME_H = [8, 22];
const DAY_MS = 86_400_000;
const LANES = { whole: [0.26, 1], first: [0.26, 0.61], second: [0.65, 1] };
const DOWN = {
  draw: (pen) => (pen.moveTo(-4.5, -4), pen.lineTo(4.5, -4), pen.lineTo(0, 4), pen.closePath()),
};

/** Draws `options(width)` to fit, and again whenever the width changes. */
export function chart(label, options, onclick) {
  const element = h(onclick ? "div.chart.map" : "div.chart", { role: "img", "aria-label": label });
  let drawn = 0;
  const draw = () => {
    const width = element.clientWidth;
    if (!element.isConnected && drawn) observer.disconnect();
    if (!width || width === drawn) return;
    drawn = width;
    const plot = Plot.plot({ width, height: 210, style: STYLE, ...options(width) });
    if (onclick) plot.addEventListener("click", (event) => onclick(plot, d3.pointer(event, plot)));
    fill(element, plot);
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(draw));
  observer.observe(element);
  queueMicrotask(draw); // before the next paint, so that a live page does not flicker
  return element;
}

export const fillOf = (shade) => shade.colour ?? `url(#${shade.status})`;
export const key = (label, shape) =>
  h("li", h("svg", { width: 16, height: 14, "aria-hidden": "true" }, shape), label);
const box = (colour) => h("rect", { x: 0.5, y: 0.5, width: 15, height: 13, fill: colour, stroke: "#b4bec6" });
export const swatch = (label, colour) => key(label, box(colour));

const percentAxis = (values) => ({
  domain: [0, Math.max(10, d3.max(values) ?? 0)],
  nice: 4,
  ticks: 4,
  grid: true,
  label: null,
  tickSize: 0,
  tickFormat: (value) => `${value}%`,
});

/** One path for each shade. A rectangle for each of 13 weeks' windows takes a browser several times as long. */
const cellMark =
  (cells, shades) =>
  (_, { x, y }) => {
    const outline = (cell) => {
      const [top, bottom] = LANES[cell.lane];
      const [left, right] = [x(cell.start_h), x(cell.end_h)].map(Math.round);
      const [y1, y2] = [cell.partial ? (top + bottom) / 2 : top, bottom].map((lane) =>
        Math.round(y(cell.row + lane)),
      );
      return `M${left} ${y1}H${right}V${y2}H${left}z`;
    };
    const path = ([shade, own]) => h("path", { d: own.map(outline).join(""), fill: fillOf(shades[shade]) });
    return h(
      "g.cells",
      { "shape-rendering": "crispEdges" },
      d3.groups(cells, (cell) => cell.shade).map(path),
    );
  };

export function dayMap({ rows, hours, shades, cells, marks }, days, openWindow) {
  const time = (hour) => (days.length ? "" : "+") + clock(hour);
  const spots = [...cells, ...marks];
  const describe = (spot) =>
    spot.text ??
    `${rows[spot.row]}, ${time(spot.start_h)} to ${time(spot.end_h)}\n${shades[spot.shade].label}` +
      (spot.tremor_percent == null ? "" : `: tremor ${percent(spot.tremor_percent)} of the time`);
  const level = (spot) => spot.row + (spot.kind === "dose" ? 0.24 : 0.63);
  const [doses, diary] = ["dose", "diary"].map((kind) => marks.filter((mark) => mark.kind === kind));
  const strips = { x1: 0, x2: hours, y1: (_, row) => row + LANES.whole[0], y2: (_, row) => row + 1 };

  const options = (width) => {
    const roomy = width > 640;
    const large = roomy && rows.length <= 31;
    const ticks = d3.range(0, hours + 0.01, hours / (hours === 1 ? 3 : roomy ? 8 : 4));
    const hourAxis = { ticks, tickFormat: time, tickSize: 3, label: null };
    const dayFigure = (day) => (day.valid ? percent(day.tremor_percent) : "–");
    return {
      height: rows.length * (rows.length < 4 ? 40 : large ? 26 : 18) + (rows.length > 16 ? 44 : 24),
      marginTop: 20,
      marginBottom: rows.length > 16 ? 24 : 4,
      marginLeft: 6.6 * d3.max(rows, (row) => row.length) + 8,
      marginRight: days.length && roomy ? 76 : 20,
      x: { domain: [0, hours] },
      y: { domain: [rows.length, 0], axis: null },
      marks: [
        Plot.axisX({ ...hourAxis, anchor: "top" }),
        rows.length > 16 ? Plot.axisX(hourAxis) : null,
        Plot.text(rows, { x: 0, y: (_, row) => row + 0.63, textAnchor: "end", dx: -8 }),
        Plot.rect(rows, { ...strips, fill: "#fff", stroke: LINE }),
        cellMark(cells, shades),
        Plot.dot(diary, {
          x: "hour",
          y: level,
          r: large ? 7 : 2.5,
          fill: "#fff",
          stroke: INK,
          strokeWidth: 1,
          className: "diary-marks",
        }),
        large ? Plot.text(diary, { x: "hour", y: level, text: "rating", fill: INK, fontSize: 10 }) : null,
        Plot.dot(doses, {
          x: "hour",
          y: level,
          symbol: DOWN,
          fill: INK,
          stroke: "#fff",
          strokeWidth: 1,
          className: "dose-marks",
        }),
        days.length && roomy
          ? [
              Plot.text(["Daytime"], { x: hours, y: 0, dx: 76, dy: -11, textAnchor: "end" }),
              Plot.text(days, {
                x: hours,
                y: (_, row) => row + 0.63,
                dx: 76,
                textAnchor: "end",
                text: dayFigure,
                fill: INK,
              }),
            ]
          : null,
        Plot.tip(
          spots,
          Plot.pointer({
            x: (spot) => spot.hour ?? (spot.start_h + spot.end_h) / 2,
            y: level,
            title: describe,
            maxRadius: 24,
            fontSize: 13,
          }),
        ),
      ],
    };
  };
  const onclick = (plot, [x, y]) => {
    const [hour, row] = [plot.scale("x").invert(x), plot.scale("y").invert(y)];
    const hit = (cell) =>
      cell.start_h <= hour && hour < cell.end_h && cell.row <= row && row < cell.row + LANES[cell.lane][1];
    const cell = cells.find(hit);
    if (cell) openWindow(cell.start_s);
  };
  const legend = h(
    "ul.legend",
    shades.map((shade) => swatch(shade.label, fillOf(shade))),
    swatch("no data", "#fff"),
    cells.some((cell) => cell.partial) &&
      key("part of a window", [box("#fff"), h("rect", { y: 7, width: 16, height: 7, fill: "#8b949c" })]),
    doses.length > 0 && key("dose", h("path", { d: "M3 3h10l-5 9z", fill: INK })),
    diary.length > 0 &&
      key("diary entry (tremor 0 to 4)", h("circle", { cx: 8, cy: 7, r: 6, fill: "#fff", stroke: INK })),
  );
  return [chart("Severity by day and hour", options, onclick), legend];
}

/** A bar of 0% is drawn as a line, so that it differs from a missing one, which is hatched. */
function barChart(label, bars, x, colour, name) {
  const known = bars.filter((bar) => bar.tremor_percent != null);
  const span = { x1: "start_h", x2: "end_h", insetLeft: 1, insetRight: 1 };
  const y = percentAxis(known.map((bar) => bar.tremor_percent));
  const title = (bar) =>
    `${name(bar)}\nTremor ${percent(bar.tremor_percent)} of ${bar.wear_h.toFixed(1)} h worn`;
  return chart(label, () => ({
    marginBottom: 38,
    x: { domain: [0, bars.at(-1).end_h], labelAnchor: "center", labelArrow: false, ...x },
    y,
    color: { type: "identity" },
    marks: [
      Plot.rectY(
        bars.filter((bar) => bar.tremor_percent == null),
        { ...span, y: y.domain[1] / 25, fill: "url(#not_worn)" },
      ),
      Plot.rectY(known, { ...span, y: "tremor_percent", insetBottom: -1.5, fill: colour, title, tip: true }),
    ],
  }));
}

export function profileChart(profile) {
  const x = { ticks: d3.range(0, 25, 6), tickFormat: clock, label: "Time of day" };
  const colour = (bar) => (bar.start_h >= DAYTIME_H[0] && bar.start_h < DAYTIME_H[1] ? TREMOR : PALE);
  return barChart(
    "Tremor by hour",
    profile,
    x,
    colour,
    (bar) => `${clock(bar.start_h)} to ${clock(bar.end_h)}`,
  );
}

export function doseChart(curve) {
  const x = {
    ticks: d3.range(0, curve.at(-1).end_h + 0.1),
    tickFormat: "d",
    label: "Hours since the last dose",
  };
  return barChart("Tremor after a dose", curve, x, TREMOR, (bar) => `${bar.start_h} to ${bar.end_h} h after`);
}

export function weekChart(days, weeks) {
  const at = (day, offset) => new Date(Date.parse(day) + offset * DAY_MS);
  const [validDays, validWeeks] = [days, weeks].map((list) => list.filter((each) => each.valid));
  const first = days[0].first_day;
  const title = (day) =>
    `${dayName(day.first_day, "%a %-d %b")}\nTremor ${percent(day.tremor_percent)} of the daytime`;
  const weekStart = (week) => (week.first_day < first ? first : week.first_day);
  const last = at(days.at(-1).first_day, 0);
  const ticks = d3.range(
    +last,
    +at(first, -0.5),
    -DAY_MS * Math.ceil((1 + (last - at(first, 0)) / DAY_MS) / 4),
  );
  return chart(`Daytime tremor over ${count(days.length, "day")}`, () => ({
    marginBottom: 38,
    x: {
      type: "utc",
      domain: [at(first, -0.5), at(days.at(-1).first_day, 0.5)],
      ticks: ticks.map((time) => new Date(time)),
      tickFormat: "%-d %b",
    },
    y: percentAxis(validDays.map((day) => day.tremor_percent)),
    marks: [
      Plot.dot(validDays, {
        x: (day) => at(day.first_day, 0),
        y: "tremor_percent",
        r: days.length > 31 ? 2 : 3.5,
        fill: TREMOR,
        title,
        tip: true,
      }),
      Plot.ruleY(validWeeks, {
        x1: (week) => at(weekStart(week), -0.4),
        x2: (week) => at(week.last_day, 0.4),
        y: "tremor_percent",
        stroke: INK,
        strokeWidth: 2,
      }),
    ],
  }));
}
