// One case of the stress form. `offer` has the run's `model`, the saved `models`, and its book's `tags` and `factors`.
import { copyOf, element, fill } from "./dom.js";
import { counted, inPercent, isSame, modelName, parseNumber, parsePercent } from "./format.js";

const MOST_TICKS = 40; // more values than this are typed
const UNMOVED = { pd_factor: 1, notches: 0, lgd_add: 0, ead_factor: 1, r2_factor: 1 };
const [SAME, STUDENT_T, COPIED] = ["", "student_t", "copied"];

const control = (box, name) => box.querySelector(`[name=${name}]`);
const folded = (text) => text.trim().toLowerCase();

/** Parts of a form that the user adds and removes. Each has a `box` and a `read`, and is numbered in its legend. */
export class Parts {
  items = [];

  constructor(place, adder, noun, make) {
    Object.assign(this, { place, adder, noun, make });
    adder.addEventListener("click", () => this.add().box.querySelector("input, select").focus());
  }

  add(given) {
    const item = this.make(given);
    item.box.querySelector(":scope > .remove, :scope > div > .remove")?.addEventListener("click", () => {
      this.adder.focus();
      this.remove(item);
    });
    this.items.push(item);
    this.place.append(item.box);
    this.#number();
    return item;
  }

  remove(item) {
    this.items = this.items.filter((other) => other !== item);
    item.box.remove();
    this.#number();
  }

  #number() {
    for (const [place, { box }] of this.items.entries()) {
      const legend = box.querySelector(":scope > legend");
      if (legend) legend.textContent = `${this.noun} ${place + 1}`;
    }
  }

  read(within) {
    return this.items.map((item, place) => item.read(`${within ? `${within}, ` : ""}${this.noun} ${place + 1}`));
  }
}

/** An object from entries, of which none may come twice. */
function onceEach(entries, label) {
  const repeated = entries.find(([name], place) => entries.findIndex(([other]) => other === name) !== place);
  if (repeated) throw new Error(`${label}: ${repeated[0]} is named twice.`);
  return Object.fromEntries(entries);
}

/** Choose a name. One that this book lacks is kept, so that the service says what is wrong with it. */
function choose(list, name) {
  const known = [...list.options].find((option) => folded(option.value) === folded(name));
  (known ?? list.appendChild(new Option(name, name))).selected = true;
}

function condition({ tags }, isFirst, [tag, values] = ["", []]) {
  const box = copyOf("condition");
  const [list, place] = [control(box, "tag"), box.querySelector(".values")];
  if (!isFirst) box.querySelector("label span").textContent = "And only to";
  fill(list, new Option("all positions", ""), ...Object.keys(tags).map((name) => new Option(name, name)));
  choose(list, tag);
  const offerValues = (chosen) => {
    const known = Object.hasOwn(tags, list.value) ? tags[list.value] : null;
    if (!list.value) return fill(place);
    if (!known || known.length > MOST_TICKS || !chosen.every((value) => known.includes(value))) {
      const typed = element("textarea", { rows: 2, value: chosen.join("\n") });
      return fill(place, element("label", {}, `Which ${list.value}, one on each line`, typed));
    }
    const tick = (value) => element("input", { type: "checkbox", value, checked: chosen.includes(value) });
    const ticks = element("div", { className: "ticks" }, ...known.map((one) => element("label", {}, tick(one), one)));
    fill(place, element("fieldset", {}, element("legend", {}, `Which ${list.value}`), ticks));
  };
  list.addEventListener("change", () => offerValues([]));
  offerValues([values].flat());
  const read = () => {
    const lines = place.querySelector("textarea")?.value.split("\n");
    const ticked = [...place.querySelectorAll("input:checked")].map((tick) => tick.value);
    return [list.value, lines?.map((line) => line.trim()).filter(Boolean) ?? ticked];
  };
  return { box, read };
}

function shock(offer, given = {}) {
  const box = copyOf("shock");
  const conditions = new Parts(box.querySelector(".conditions"), box.querySelector(".add-condition"), "tag", (entry) =>
    condition(offer, !conditions.items.length, entry),
  );
  const where = Object.entries(given.where ?? {});
  for (const entry of where.length ? where : [undefined]) conditions.add(entry);
  for (const [field, unmoved] of Object.entries(UNMOVED)) {
    const value = given[field] ?? unmoved;
    if (value !== unmoved) control(box, field).value = field === "lgd_add" ? inPercent(value) : value;
  }
  // A shock that is left as it came is no shock, and gives null.
  const read = (label) => {
    const tests = conditions.read().filter(([tag]) => tag);
    const moves = [...box.querySelectorAll(".moves input")]
      .filter((input) => input.value.trim())
      .map(({ name, value, labels }) => {
        const parse = name === "lgd_add" ? parsePercent : parseNumber;
        return [name, parse(value, `${label}, ${labels[0].textContent.trim()}`)];
      });
    if (!tests.length && !moves.length) return null;
    if (!moves.length) throw new Error(`${label} moves nothing. Fill in one of its boxes, or remove it.`);
    const open = tests.find(([, values]) => !values.length);
    if (open) throw new Error(`${label}: say which ${open[0]} it applies to.`);
    return { where: onceEach(tests, label), ...Object.fromEntries(moves) };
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
