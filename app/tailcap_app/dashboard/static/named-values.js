// A box for each of some names, such as the PD of each rating. An empty box leaves its name out.
import { echo, fold, put, take } from "./boxes.js";
import { byId, element } from "./dom.js";

export class NamedValues {
  #rows = [];

  /** `id` is that of an element made by the macro `named_values`, and `form` a way of writing values from boxes.js. */
  constructor(id, form) {
    this.place = byId(id);
    this.form = form;
    this.words = this.place.dataset;
    this.place.querySelector(".add").addEventListener("click", () => this.#addUnnamed());
  }

  #title(name) {
    return `${this.words.value} of ${name || `the new ${this.words.name.toLowerCase()}`}`;
  }

  #append(tag, heading, name) {
    const box = element("input", { ariaLabel: this.#title(name()), spellcheck: false });
    if (this.words.values) box.setAttribute("list", this.words.values);
    echo(box, this.form);
    const row = { name, box, node: element(tag, {}, heading, box) };
    this.#rows.push(row);
    this.place.querySelector(".rows").append(row.node);
    return row;
  }

  #add(name) {
    return this.#append("label", element("span", {}, name), () => name);
  }

  #addUnnamed() {
    const nameBox = element("input", { ariaLabel: `${this.words.name} to add`, placeholder: this.words.name });
    if (this.words.names) nameBox.setAttribute("list", this.words.names);
    const row = Object.assign(
      this.#append("div", nameBox, () => nameBox.value.trim()),
      { isUsers: true },
    );
    row.box.placeholder = this.words.value;
    nameBox.addEventListener("input", () => (row.box.ariaLabel = this.#title(row.name())));
    nameBox.focus();
  }

  #keep(isKept) {
    for (const row of this.#rows) if (!isKept(row)) row.node.remove();
    this.#rows = this.#rows.filter((row) => row.node.isConnected);
  }

  fill(values) {
    this.#keep(() => false);
    for (const [name, value] of Object.entries(values ?? {})) {
      const row = Object.assign(this.#add(name), { isUsers: true });
      put(row.box, value, this.form);
    }
  }

  /** Have a box for each of these names, and drop the empty ones that were offered before. */
  offer(names) {
    const wanted = new Set(names.map(fold));
    const isInUse = (row) => row.isUsers || row.box.value || row.box === document.activeElement;
    this.#keep((row) => isInUse(row) || wanted.has(fold(row.name())));
    const present = new Set(this.#rows.map((row) => fold(row.name())));
    for (const name of names) {
      if (!present.has(fold(name))) this.#add(name);
      present.add(fold(name));
    }
  }

  read() {
    const entries = new Map();
    for (const row of this.#rows.filter(({ box }) => box.value.trim())) {
      const name = row.name();
      if (!name) throw new Error(`${this.words.value} “${row.box.value}” has no name beside it.`);
      if (entries.has(fold(name))) throw new Error(`${this.#title(name)} is given twice.`);
      entries.set(fold(name), [name, take(row.box, this.form, this.#title(name))]);
    }
    return Object.fromEntries(entries.values());
  }
}
