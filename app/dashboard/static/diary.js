// Forms for a diary entry and a dose, made for a phone. They read nothing, so a device token will do.

import { api, patientLink, patientPath, sentence } from "./api.js";
import { card, h } from "./dom.js";

const DEGREES = ["none", "slight", "mild", "moderate", "severe"];
const RATINGS = {
  tremor: ["Tremor", DEGREES],
  on_off: ["Is the medication working?", ["fully on", "", "partly", "", "fully off"]],
  dyskinesia: ["Involuntary movements (dyskinesia)", DEGREES],
};

function choices(name, [title, words]) {
  const choice = (word, value) =>
    h("label", h("input", { type: "radio", name, value }), value, h("small", word));
  return h("fieldset", h("legend", title), h("div.choices", words.map(choice)));
}

const field = (title, name, attributes, help) =>
  h("label", title, h("input", { name, ...attributes }), help && h("small", help));

function timeField() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return field("When, if not now", "time", { type: "datetime-local" }, `On this device's clock (${zone}).`);
}

/** `read` turns the form's values into the request's body, or throws what is amiss. */
function form(path, action, fields, read) {
  const button = h("button.primary", action);
  const status = h("p", { role: "status" });
  const clear = h("button.inline", { type: "reset" }, "Clear the form");
  let now = null; // kept over a failure, so that a second try replaces the first if that did arrive
  async function onsubmit(event) {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(element));
    button.disabled = true;
    try {
      const body = read(values);
      const time = values.time ? new Date(values.time) : (now ??= new Date());
      await api(path, "POST", { ...body, time });
      now = null;
      element.reset();
      status.className = "saved";
      status.textContent = `✓ Saved for ${time.toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}.`;
    } catch (error) {
      status.className = "problem";
      status.textContent = `Not saved. ${sentence(error)}`;
    }
    status.scrollIntoView({ block: "nearest" });
    setTimeout(() => (button.disabled = false), 1000); // a hand that shakes may press twice
  }
  const element = h(
    "form.stack.diary",
    { onsubmit, oninput: () => (now = null) },
    fields,
    button,
    status,
    clear,
  );
  return element;
}

function entryForm(id, me) {
  const fields = [
    Object.entries(RATINGS).map(([name, scale]) => choices(name, scale)),
    h("label", "Note", h("textarea", { name: "note", rows: 2, maxlength: 2000 })),
    timeField(),
    field("Who is rating", "rater", {
      value: me.role === "clinician" ? "clinician" : "patient",
      required: true,
      maxlength: 64,
    }),
  ];
  return form(`${patientPath(id)}/diary`, "Save entry", fields, (values) => {
    const ratings = Object.keys(RATINGS)
      .filter((name) => name in values)
      .map((name) => [name, Number(values[name])]);
    if (!ratings.length && !values.note.trim()) throw new Error("choose a rating or write a note");
    return { ...Object.fromEntries(ratings), note: values.note, rater: values.rater };
  });
}

function doseForm(id) {
  const fields = [
    field("Medication", "medication", { maxlength: 100 }),
    field("Amount in mg", "dose_mg", { type: "number", min: 0.001, step: "any", inputmode: "decimal" }),
    timeField(),
  ];
  return form(`${patientPath(id)}/doses`, "Save dose", fields, ({ medication, dose_mg }) => ({
    medication,
    dose_mg: dose_mg ? Number(dose_mg) : null,
  }));
}

export function diaryView({ me }, id) {
  const element = h(
    "div.stack.narrow",
    h("h1", "Diary of ", me.role === "device" ? id : h("a", { href: patientLink(id) }, id)),
    card("How is it now?", "Answer what you can, and leave out the rest.", entryForm(id, me)),
    card("I took a dose", "Every field may stay empty.", doseForm(id)),
  );
  return { title: "Diary", element };
}
