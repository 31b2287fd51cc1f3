// Which positions a shock or a limit applies to: a request's `where`.
import { copyOf, element, fill } from "./dom.js";
import { Parts, choose, onceEach } from "./form-parts.js";

const MOST_TICKS = 40; // more values than this are typed

function condition(tags, title, given = ["", []]) {
  const box = copyOf("condition");
  const [list, place] = [box.querySelector("select"), box.querySelector(".values")];
  box.querySelector("label span").textContent = title;
  const offerValues = (chosen) => {
    const known = Object.hasOwn(tags(), list.value) ? tags()[list.value] : null;
    if (!list.value) return fill(place);
    if (!known || known.length > MOST_TICKS || !chosen.every((value) => known.includes(value))) {
      const typed = element("textarea", { rows: 2, value: chosen.join("\n") });
      return fill(place, element("label", {}, `Which ${list.value}, one on each line`, typed));
    }
    const tick = (value) => element("input", { type: "checkbox", value, checked: chosen.includes(value) });
    const ticks = element("div", { className: "ticks" }, ...known.map((one) => element("label", {}, tick(one), one)));
    fill(place, element("fieldset", {}, element("legend", {}, `Which ${list.value}`), ticks));
  };
  const offer = ([tag, values]) => {
    fill(list, new Option("all positions", ""), ...Object.keys(tags()).map((name) => new Option(name, name)));
    choose(list, tag);
    offerValues([values].flat());
  };
  const read = () => {
    const lines = place.querySelector("textarea")?.value.split("\n");
    const ticked = [...place.querySelectorAll("input:checked")].map((tick) => tick.value);
    const values = lines?.map((line) => line.trim()).filter(Boolean) ?? ticked;
    // What was left as it came keeps its form and order, so that a rerun asks the same question.
    const came = [given[1]].flat();
    const isKept = values.length === came.length && came.every((value) => values.includes(value));
    return [list.value, isKept ? given[1] : values];
  };
  list.addEventListener("change", () => offerValues([]));
  offer(given);
  return { box, read, offer };
}

/** The `.conditions` of a box. `tags` gives each tag's values, or null for one whose values are not all known. */
export function conditionsIn(box, tags, where, { first, startsOpen = false }) {
  const parts = new Parts(box.querySelector(".conditions"), box.querySelector(".add-condition"), "tag", (given) =>
    condition(tags, parts.items.length ? "And only to" : first, given),
  );
  for (const given of Object.entries(where ?? {})) parts.add(given);
  if (startsOpen && !parts.items.length) parts.add();
  const read = (label) => {
    const tests = parts.read().filter(([tag]) => tag);
    const open = tests.find(([, values]) => ![values].flat().length);
    if (open) throw new Error(`${label}: say which ${open[0]} it applies to.`);
    return onceEach(tests, label);
  };
  return { read, suitToTags: () => parts.items.forEach((item) => item.offer(item.read())) };
}
