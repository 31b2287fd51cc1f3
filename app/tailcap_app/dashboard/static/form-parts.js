// Repeated parts of a form, and the names that they hold.
import { fold } from "./boxes.js";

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
export function onceEach(entries, label) {
  const repeated = entries.find(([name], place) => entries.findIndex(([other]) => other === name) !== place);
  if (repeated) throw new Error(`${label}: ${repeated[0]} is named twice.`);
  return Object.fromEntries(entries);
}

/** Choose a name. One that this book lacks is kept, so that the service says what is wrong with it. */
export function choose(list, name) {
  const known = [...list.options].find((option) => fold(option.value) === fold(name));
  (known ?? list.appendChild(new Option(name, name))).selected = true;
}
