// One case of the stress form. `offer` has the run's `model`, the saved `models`, and its book's `tags` and `factors`.
import { conditionsIn } from "./conditions.js";
import { copyOf, element, fill } from "./dom.js";
import { Parts, choose, onceEach } from "./form-parts.js";
import { counted, inPercent, isSame, modelName, parseNumber, parsePercent } from "./format.js";

const UNMOVED = { pd_factor: 1, notches: 0, lgd_add: 0, ead_factor: 1, r2_factor: 1 };
const [SAME, STUDENT_T, COPIED] = ["", "student_t", "copied"];

const control = (box, name) => box.querySelector(`[name=${name}]`);

function shock(offer, given = {}) {
  const box = copyOf("shock");
  const conditions = conditionsIn(box, () => offer.tags, given.where, { first: "Applies to", startsOpen: true });
  for (const [field, unmoved] of Object.entries(UNMOVED)) {
    const value = given[field] ?? unmoved;
    if (value !== unmoved) control(box, field).value = field === "lgd_add" ? inPercent(value) : value;
  }
  // A shock that is left as it came is no shock, and gives null.
  const read = (label) => {
    const where = conditions.read(label);
    const moves = [...box.querySelectorAll(".moves input")]
      .filter((input) => input.value.trim())
      .map(({ name, value, labels }) => {
        const parse = name === "lgd_add" ? parsePercent : parseNumber;
        return [name, parse(value, `${label}, ${labels[0].textContent.trim()}`)];
      });
    if (!Object.keys(where).length && !moves.length) return null;
    if (!moves.length) throw new Error(`${label} moves nothing. Fill in one of its boxes, or remove it.`);
    return { where, ...Object.fromEntries(moves) };
  };
  return { box, read };
}

function heldFactor({ factors }, [name, value] = [factors[0] ?? "", ""]) {
  const box = copyOf("held-factor");
  const [list, input] = [control(box, "factor"), control(box, "value")];
  choose(fill(list, ...factors.map((factor) => new Option(factor, factor))), name);
  input.value = value;
  return { box, read: (label) => [list.value, parseNumber(input.value, label)] };
}

/** The choice of a case's model. Gives a function that reads it, as null for the run's own. */
function modelChoice(box, { model, models }, copied) {
  const [list, dof] = [control(box, "model"), control(box, "dof")];
  const takesT = ["gaussian", "student_t"].includes(model.type);
  const saved = models.map((one) => new Option(one.name, one.id));
  fill(
    list,
    new Option("The run’s own", SAME),
    takesT && new Option("The same, with Student t tails", STUDENT_T),
    copied && new Option(`As it was: ${modelName(copied)}`, COPIED, true, true),
    saved.length > 0 && element("optgroup", { label: "Saved models" }, ...saved),
  );
  const withT = (degrees) => ({ ...model, type: "student_t", dof: degrees });
  // Heavier tails on this run's model are shown as such, so that they can be edited.
  const isT = copied?.dof && Object.entries(withT(copied.dof)).every(([key, value]) => isSame(copied[key], value));
  if (isT) [list.value, dof.value] = [STUDENT_T, copied.dof];
  const update = () => (dof.closest("label").hidden = list.value !== STUDENT_T);
  list.addEventListener("change", update);
  update();
  return (label) => {
    if (list.value === STUDENT_T) return withT(parseNumber(dof.value, `${label}, degrees of freedom`));
    return list.value === COPIED ? copied : (models.find((one) => one.id === list.value)?.model ?? null);
  };
}

export function stressCase(offer, given = { name: "" }) {
  const box = copyOf("case");
  const part = (name) => box.querySelector(`.${name}`);
  const { add = [], remove = [], shocks: givenShocks = [], factors: givenFactors = {} } = given.changes ?? {};
  control(box, "name").value = given.name;
  const readModel = modelChoice(box, offer, given.model);
  const shocks = new Parts(part("shocks"), part("add-shock"), "Shock", (one) => shock(offer, one));
  const factors = new Parts(part("factors"), part("add-factor"), "Held factor", (entry) => {
    part("factor-scale").hidden = false;
    return heldFactor(offer, entry);
  });
  part("factor-scale").textContent =
    offer.model.type === "creditrisk_plus"
      ? "A factor multiplies PDs: 1 is an average year, and 3 a bad one."
      : "In standard deviations: -2.33 is a year as bad as one in a hundred. Other factors follow by their correlation.";
  part("kept").hidden = !add.length && !remove.length;
  part("kept").textContent = `It also adds ${counted(add.length, "position")} and removes ${remove.length}.`;
  for (const one of given.name ? givenShocks : [undefined]) shocks.add(one);
  for (const entry of Object.entries(givenFactors)) factors.add(entry);

  const read = (label) => {
    const model = readModel(label);
    const changes = {
      add,
      remove,
      shocks: shocks.read(label).filter(Boolean),
      factors: onceEach(factors.read(label), label),
    };
    const isChanged = Object.values(changes).some((list) => Object.keys(list).length);
    if (!model && !isChanged) throw new Error(`${label} changes nothing. Give it a shock, a factor or another model.`);
    return { name: control(box, "name").value.trim(), model, changes: isChanged ? changes : null };
  };
  const isBlank = () => [...box.querySelectorAll("input:not([name=dof])")].every((input) => !input.value);
  return { box, read, isBlank };
}
