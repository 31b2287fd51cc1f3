// The model that is being edited. It holds the fields of every type at once, so that a change of type loses nothing,
// and a field is read from its controls only once the user has touched them: the rest stay exactly as they came.
import { isEmpty, leniently } from "./boxes.js";
import { byId } from "./dom.js";
import { PARTS, USUAL_DOF } from "./model-parts.js";

const step = byId("model-step");
const FIELDS_BY_TYPE = JSON.parse(step.dataset.fields);
const KNOWN_FIELDS = new Set(Object.values(FIELDS_BY_TYPE).flat());
const radios = [...step.querySelectorAll("[name=model]")];
const touched = new Set();
const views = Object.entries(PARTS).map(([field, part]) => ({ field, show: part.show }));
let given = {};

export const chosenType = () => radios.find((radio) => radio.checked).value;
export const typeTakes = (field) => FIELDS_BY_TYPE[chosenType()].includes(field);
export const isSet = (field, value) => !isEmpty(value) && !(field === "pools" && value === "binomial");

/** A field that no type has is left for the service to refuse by its name. */
function suitsType(field, value) {
  if (field === "lgd" && value?.type === "frye_jacobs") return chosenType() === "gaussian";
  return typeTakes(field) || !KNOWN_FIELDS.has(field);
}

/** The fields of every type. One whose boxes make no sense yet stays as it came. */
export function allFields() {
  const typed = [...touched].map((field) => [field, leniently(PARTS[field].read, given[field])]);
  return { ...given, ...Object.fromEntries(typed) };
}

/** The model of the chosen type. It throws if one of its boxes makes no sense. */
export function currentModel() {
  const typed = [...touched].filter(typeTakes).map((field) => [field, PARTS[field].read()]);
  const fields = Object.entries({ dof: USUAL_DOF, ...given, ...Object.fromEntries(typed) });
  const used = fields.filter(([field, value]) => value !== null && suitsType(field, value));
  return { type: chosenType(), ...Object.fromEntries(used) };
}

/** The fields that are set, and that the chosen type has no use for. */
export const fieldsLeftOut = () =>
  Object.entries(allFields())
    .filter(([field, value]) => isSet(field, value) && !suitsType(field, value))
    .map(([field]) => field);

/** Put these fields in the place of those that the model had. */
export function lay(fields) {
  given = { ...given, ...fields };
  for (const field of Object.keys(fields)) touched.delete(field);
  for (const { field, show } of views) if (field in fields) show(given);
  step.dispatchEvent(new Event("change"));
}

export function replaceModel({ type = "gaussian", ...fields }) {
  const radio = radios.find(({ value }) => value === type);
  if (!radio) throw new Error(`A model’s type is one of ${radios.map(({ value }) => value).join(", ")}.`);
  radio.checked = true;
  given = fields;
  touched.clear();
  for (const { show } of views) show(given);
  step.dispatchEvent(new Event("change"));
}

/** Call `show(model)` whenever a field is replaced. */
export const watch = (field, show) => views.push({ field, show });

step.addEventListener("input", ({ target }) => {
  const field = target.closest("[data-part]")?.dataset.part;
  if (field in PARTS && !target.closest(".sheet-source")) touched.add(field);
});
