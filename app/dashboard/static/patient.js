// One patient: three answers, and the charts behind them.

import { api, download, patientLink, patientPath, sentence } from "./api.js";
import { dayMap, doseChart, profileChart, weekChart } from "./charts.js";
import { howToSend } from "./cohort.js";
import {
  ago,
  blank,
  card,
  change,
  clock,
  count,
  dayName,
  fill,
  fixed,
  h,
  percent,
  slot,
  table,
} from "./dom.js";

const PERIODS = { 7: "1 week", 14: "2 weeks", 28: "4 weeks", 91: "13 weeks" };
const DOWNLOADS = {
  "report?": "Report, to print",
  "export?table=weeks&format=csv": "Weeks, CSV",
  "export?table=days&format=csv": "Days, CSV",
  "export?table=windows&format=csv": "Windows, CSV",
  "export?table=windows&format=parquet": "Windows, Parquet",
  "export?table=weeks&format=fhir": "Weeks, FHIR",
};
const LATEST_ROWS = 6;

const answerCard = ({ question, headline, detail, known }) =>
  h(
    `section.card.answer${known ? "" : ".unknown"}`,
    h("h2", question),
    h("strong", headline),
    h("p", detail),
  );

function weekTable(weeks) {
  const columns = [
    ["Week", (week) => `${dayName(week.first_day)} to ${dayName(week.last_day)}`, "nowrap"],
    ["Valid days", (week) => week.valid_days, "number"],
    ["Tremor time", (week) => (week.valid ? percent(week.tremor_percent) : "too little wear"), "number"],
    ["Change", (week) => change(week.change_points), "number"],
    ["Median amplitude", (week) => fixed(week.amplitude_median_g, 3, " g"), "number"],
    ["90th percentile", (week) => fixed(week.amplitude_p90_g, 3, " g"), "number"],
    ["Daytime wear", (week) => fixed(week.wear_h, 1, " h"), "number"],
  ];
  const caption =
    "Daytime is 08:00 to 22:00. A valid day has 10 hours of daytime wear, and a week counts with 3 of them.";
  return (
    weeks.length > 0 && card("Weekly measures", caption, h("div.reflow", table(columns, weeks.toReversed())))
  );
}

function charts(profile, response, days, weeks) {
  const hasBars = (bars) => bars?.some((bar) => bar.tremor_percent != null);
  const noDoses = response
    ? "Too little daytime wear after a dose."
    : "No doses are recorded in this period.";
  return h(
    "div.columns",
    card(
      "Daily profile",
      "Tremor time. Pale: night. Hatched: too little wear.",
      hasBars(profile) ? profileChart(profile) : blank("No hour has 30 minutes of wear yet."),
    ),
    card(
      "After a dose",
      "Tremor time, in the daytime.",
      hasBars(response?.curve) ? doseChart(response.curve) : blank(noDoses),
    ),
    card(
      "Week on week",
      "Daytime tremor time: a dot a day, a line a week.",
      days.some((day) => day.valid)
        ? weekChart(days, weeks)
        : blank("No day has 10 hours of daytime wear yet."),
    ),
  );
}

function latest(id, { rows, shades, cells }, dated, entries) {
  // A window that is drawn in two cells is listed by the first.
  const windows = cells
    .filter((cell, index) => cell.start_s !== cells[index - 1]?.start_s)
    .slice(-LATEST_ROWS)
    .reverse();
  const link = (cell) =>
    h(
      "a",
      { href: `${patientLink(id)}/windows/${cell.start_s}` },
      `${rows[cell.row]}, ${dated ? "" : "+"}${clock(cell.start_h)}`,
    );
  const windowColumns = [
    ["Start", link, "nowrap"],
    ["Result", (cell) => shades[cell.shade].label],
    ["Tremor time", (cell) => percent(cell.tremor_percent), "number"],
  ];
  const entryColumns = [
    [dated ? "Time" : "Time (UTC)", (entry) => entry.time],
    ["Entry", (entry) => entry.text, "text"],
  ];
  return h(
    "div.columns",
    windows.length > 0 && card("Latest windows", null, table(windowColumns, windows)),
    card(
      "Latest diary entries and doses",
      null,
      entries.length ? table(entryColumns, entries) : blank("None in this period."),
    ),
  );
}

function watchNotes({ watch, silent, silent_s }) {
  return [
    silent && `This watch is silent: it was last heard from ${ago(silent_s)}.`,
    watch?.late && `Left out: ${count(watch.late, "sample")} that came over 72 hours late.`,
    watch?.invalid && `Left out: ${count(watch.invalid, "sample")} with missing or impossible values.`,
  ].filter(Boolean);
}

function zoneDialog(id, current, changed) {
  const input = h("input", { value: current, list: "zones", required: true, autocomplete: "off" });
  const problem = h("p.problem", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await api(`${patientPath(id)}/timezone`, "PUT", { timezone: input.value });
      await changed();
      dialog.close();
    } catch (error) {
      problem.textContent = sentence(error);
    }
  }
  const form = h(
    "form.stack",
    { onsubmit },
    h("label", `Time zone of ${id}`, input, h("small", "It applies to the whole history, for everyone.")),
    h(
      "datalist",
      { id: "zones" },
      Intl.supportedValuesOf("timeZone").map((value) => h("option", { value })),
    ),
    problem,
    h(
      "div.controls",
      h("button.primary", "Save"),
      h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    ),
  );
  const dialog = h("dialog.card", { onclose: () => dialog.remove() }, form);
  return dialog;
}

function controls(id, period, problem) {
  const go = (name, value) => {
    const query = new URLSearchParams(period);
    value ? query.set(name, value) : query.delete(name);
    location.hash = `${patientLink(id)}?${query}`;
  };
  const options = (names, chosen) =>
    Object.entries(names).map(([value, name]) => h("option", { value, selected: value === chosen }, name));
  async function onDownload({ target }) {
    const path = `${patientPath(id)}/${target.value}&${period}`;
    target.value = "";
    await download(path).then(
      () => fill(problem),
      (error) => fill(problem, h("p.problem", sentence(error))),
    );
  }
  const days = period.get("days");
  // Typing passes through other valid dates on its way, so it is given time to finish.
  let typing;
  const onEnd = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => target.isConnected && target.validity.valid && go("end", target.value), 900);
  };
  return h(
    "div.controls",
    h(
      "select.period",
      { "aria-label": "Period", onchange: ({ target }) => go("days", target.value) },
      options({ [days]: `${days} days`, ...PERIODS }, days),
    ),
    h(
      "label.period.muted.nowrap",
      "up to ",
      h("input", {
        type: "date",
        min: "1990-01-01",
        max: "2199-01-01",
        value: period.get("end"),
        onchange: onEnd,
      }),
    ),
    period.has("end") && h("button", { onclick: () => go("end", null) }, "Latest"),
    h(
      "select",
      { "aria-label": "Download", onchange: onDownload, style: "width: 8.5rem" },
      options({ "": "Download", ...DOWNLOADS }),
    ),
    h("a.button.primary", { href: `${patientLink(id)}/diary` }, "Add to diary"),
  );
}

export function patientView({ me, query }, id) {
  const period = new URLSearchParams({ days: query.get("days") ?? 14 });
  if (query.get("end")) period.set("end", query.get("end"));
  const openWindow = (start_s) => (location.hash = `${patientLink(id)}/windows/${start_s}`);
  const editZone = (zone) => element.appendChild(zoneDialog(id, zone, refresh)).showModal();

  const facts = slot((span, zone, seen) =>
    h(
      "p.muted",
      span,
      zone && [
        " · ",
        h("button.inline", { title: "Change the time zone", onclick: () => editZone(zone) }, `${zone} time`),
      ],
      seen && ` · last seen ${seen}`,
    ),
  );
  const problem = h("div.slot", { role: "alert" });
  const notes = slot(
    (lines) =>
      lines.length > 0 &&
      h(
        "ul.notes",
        lines.map((line) => h("li", line)),
      ),
  );
  const empty = slot(
    (nothing, known) =>
      nothing &&
      (known
        ? h("div.card", blank("There are no windows in this period."))
        : howToSend("This patient has sent no data", me, id)),
  );
  const answers = slot((list) => h("div.columns", list.map(answerCard)));
  const map = slot((data, days) => {
    const caption = days.length
      ? "Each cell is 20 minutes."
      : "Time since the first window, not time of day.";
    const title = days.length ? "Severity by day and hour" : "Severity through the recording";
    return (
      data.cells.length > 0 &&
      card(title, `${caption} Select a cell to see why it got its class.`, dayMap(data, days, openWindow))
    );
  });
  const figures = slot((...data) => data[2].length > 0 && charts(...data));
  const weeks = slot(weekTable);
  const recent = slot(
    (data, dated, entries) => data.cells.length + entries.length > 0 && latest(id, data, dated, entries),
  );
  const models = slot(
    (versions) =>
      versions.length > 0 &&
      h(
        "p.caption",
        `Scored by model ${versions.join(", ")}. `,
        h("a", { href: `${patientLink(id)}/models` }, "This patient's models"),
      ),
  );
  const body = h("div.stack", answers, map, figures, weeks);
  const heading = h("div.heading", h("div", h("h1", id), facts), controls(id, period, problem));
  const element = h("div.stack", heading, problem, notes, empty, body, recent, models);

  async function refresh() {
    const summary = await api(`${patientPath(id)}/summary?${period}`);
    body.hidden = !summary.map.cells.length;
    const endInput = heading.querySelector("input");
    for (const control of heading.querySelectorAll(".period")) control.hidden = !summary.timezone;
    if (!period.has("end") && endInput !== document.activeElement)
      endInput.value = summary.days.at(-1)?.first_day ?? "";
    facts.show(summary.period, summary.timezone, summary.watch && ago(summary.silent_s));
    notes.show([...watchNotes(summary), ...summary.notes]);
    empty.show(body.hidden, Boolean(summary.watch));
    answers.show(summary.answers);
    map.show(summary.map, summary.days);
    figures.show(summary.profile, summary.dose_response, summary.days, summary.weeks);
    weeks.show(summary.weeks);
    recent.show(
      { ...summary.map, cells: summary.map.cells.slice(-2 * LATEST_ROWS), marks: [] },
      Boolean(summary.timezone),
      summary.latest_entries,
    );
    models.show(summary.model_versions);
  }

  return { title: id, element, refresh };
}
