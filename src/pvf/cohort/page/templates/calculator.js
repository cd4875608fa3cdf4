"use strict";
// The rules of models/cards.py, for one patient. Users' text reaches the page only through textContent.
const form = document.querySelector("#calculator form");
const model = JSON.parse(form.dataset.model);
const entries = [...form.querySelectorAll(".entry")];

const expit = (logOdds) => 1 / (1 + Math.exp(-logOdds));

// `patient` maps each field's name to its value, which is the typical one in a gap, and to whether it is missing.
function termValue(term, patient) {
  const { value, missing } = patient.get(term.field);
  if (term.kind === "missing") return missing;
  if (term.kind === "indicator") return value === term.level;
  if (term.kind === "above") return value > term.threshold;
  const limited = Math.min(Math.max(value, term.low), term.high);
  if (term.shift === null) return limited - term.reference;
  return Math.log2((limited + term.shift) / (term.reference + term.shift));
}

function meets(item, patient) {
  const { value, missing } = patient.get(item.field);
  if (missing) return item.if_missing;
  return {
    ">=": value >= item.value,
    "<": value < item.value,
    "is": value === item.value,
    "is not": value !== item.value,
    "measured": true,
    "missing": false,
  }[item.relation];
}

function assess(rule, patient) {
  if (rule.kind === "leaf") return { risk: rule.risk };
  if (rule.kind === "tree") return assess(termValue(rule.test, patient) ? rule.yes : rule.no, patient);
  if (rule.kind === "formula") {
    const add = (sum, term) => sum + term.weight * termValue(term, patient);
    return { risk: expit(rule.terms.reduce(add, rule.intercept)) };
  }
  const total = rule.items.reduce((sum, item) => sum + item.points * meets(item, patient), 0);
  return { risk: expit(rule.intercept + rule.slope * total), total };
}

const short = (number) => String(Number(number.toPrecision(4)));

function percent(share) {
  if (share < 0.001) return "under 0.1%";
  return share > 0.999 ? "over 99.9%" : `${(100 * share).toFixed(1)}%`;
}

// A value (null for a gap) with perhaps a remark or a doubt, or else an error.
function readNumber(typed, field) {
  const text = typed.replace("\u2212", "-");
  const value = Number(text.replace(",", "."));
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text) || !Number.isFinite(value)) {
    return { error: "This is not a number. Type digits with at most one decimal mark, and no unit." };
  }
  const mayBeThousands = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (text.includes(",") || field.decimal === ",");
  if (mayBeThousands) {
    const whole = text.replace(/[.,]/, "");
    return { error: `This could mean ${value} or ${whole}. Type ${text}0 for the first, or ${whole} for the second.` };
  }
  if (field.gapCodes.some(([low, high]) => low <= value && value <= high)) {
    return { value: null, remark: "The table used this number for a missing value, so it counts as not measured." };
  }
  if (field.range && (value < field.range[0] || value > field.range[1])) {
    const [low, high] = field.range.map(short);
    const remark = `The model learned from values of ${low} to ${high}. Check the number and its unit.`;
    return { value, remark, isOutside: true };
  }
  return { value };
}

function readEntry(entry, field) {
  const input = entry.querySelector(".value");
  const typed = input.value.trim();
  input.disabled = entry.querySelector(".gap").checked;
  let reading;
  if (input.disabled) reading = { value: null };
  else if (typed === "") reading = { value: null, isEmpty: true };
  else reading = input.tagName === "SELECT" ? { value: Number(typed) } : readNumber(typed, field);
  input.setAttribute("aria-invalid", Boolean(reading.error));
  entry.querySelector(".remark").textContent = reading.error || reading.remark || "";
  return { ...reading, field };
}

function describe(readings) {
  const names = (key) => readings.filter((reading) => reading[key]).map((reading) => reading.field.name).join(", ");
  if (readings.some((reading) => reading.error)) return { risk: `No risk yet: correct ${names("error")}.` };
  if (readings.every((reading) => reading.isEmpty)) return { risk: "Enter a patient's values to see the risk." };
  const patient = new Map(
    readings.map(({ field, value }) => [field.name, { value: value ?? field.fill, missing: value === null }]),
  );
  const { risk, total } = assess(model.rule, patient);
  const flagged = risk >= model.cut;
  const doubts = [
    names("isEmpty") && `Left empty, and so counted as not measured: ${names("isEmpty")}.`,
    names("isOutside") && `Outside what the model learned from, so this risk may be wrong: ${names("isOutside")}.`,
  ];
  return {
    risk: `${total === undefined ? "" : `Total: ${total}. `}Risk: ${percent(risk)}.`,
    flag: flagged
      ? "At or above the cut: this patient is flagged, to be served first."
      : "Below the cut: this patient is not flagged, but can still have the outcome.",
    doubts: doubts.join(" ").trim(),
    exact: risk,
    flagged,
  };
}

function update() {
  const found = describe(entries.map((entry, at) => readEntry(entry, model.fields[at])));
  for (const part of ["risk", "flag", "doubts"]) document.getElementById(part).textContent = found[part] ?? "";
  const result = document.getElementById("result");
  result.classList.toggle("flagged", Boolean(found.flagged));
  result.dataset.risk = found.exact ?? "";
}

form.addEventListener("input", update);
form.addEventListener("change", update);
form.addEventListener("reset", () => setTimeout(update)); // the entries are cleared only after this event
form.addEventListener("submit", (event) => event.preventDefault());
window.addEventListener("pageshow", update); // a browser may put earlier entries back
document.getElementById("without-scripts").hidden = true;
form.hidden = false;
update();
