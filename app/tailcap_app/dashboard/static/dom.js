// Everything that a page shows goes in as text nodes, never as markup, so names from users' files stay text.

const TYPING_PAUSE_MS = 250; // longer than the gap between two keys, and too short to feel as a wait

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  return fill(node, ...children);
}

/** Replace a node's children. Those that are null, undefined or false are left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.filter((child) => (child ?? false) !== false));
  return node;
}

export const note = (...children) => element("span", { className: "note" }, ...children);

/** Hide a node. If the focus is in it, that goes to `next` and not back to the top of the page. */
export function hide(node, next) {
  if (node.contains(document.activeElement)) next.focus();
  node.hidden = true;
}

/** Let the keyboard scroll a box whose content may be wider than the screen. */
export const scrollable = (box, name) => Object.assign(box, { tabIndex: 0, role: "group", ariaLabel: name });

/** A copy of what a template holds. */
export const copyOf = (id) => byId(id).content.firstElementChild.cloneNode(true);

/** An action that waits for a pause in the typing. */
export function afterTyping(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, TYPING_PAUSE_MS);
  };
}

/** A table from column titles and rows whose cells are lists of text and nodes. */
function table(columns, rows) {
  const cells = (tag, values) => element("tr", {}, ...values.map((value) => element(tag, {}, ...[value].flat())));
  const head = element("thead", {}, cells("th", columns));
  const body = element("tbody", {}, ...rows.map((row) => cells("td", row)));
  return scrollable(element("div", { className: "scroll" }, element("table", {}, head, body)), "Faults");
}

/** The service's messages put the names of options in backquotes. */
export const withCode = (text) =>
  text.split(/`(\w+)`/).map((part, place) => (place % 2 ? element("code", {}, part) : part));

const FAULT_COLUMNS = { row: "Row", column: "Column", value: "Value", pointer: "Place", detail: "What is wrong" };

/** Show a problem document, or any other error, with its faults. */
export function showProblem(box, problem) {
  const detail = problem.detail ?? problem.message ?? problem.title;
  const faults = (problem.errors ?? []).filter((fault) => fault.row || fault.detail !== detail);
  // The detail often ends by quoting the first fault, which the table is about to show.
  const heading = faults.length && detail.includes(faults[0].detail) ? detail.split(" The first: ")[0] : detail;
  const fields = Object.keys(FAULT_COLUMNS).filter((field) => faults.some((fault) => fault[field]));
  box.replaceChildren(element("p", {}, element("strong", {}, ...withCode(heading))));
  if (faults.length) {
    const rows = faults.map((fault) =>
      fields.map((field) => (field === "detail" ? withCode(fault.detail) : [fault[field] ?? ""])),
    );
    box.append(
      table(
        fields.map((field) => FAULT_COLUMNS[field]),
        rows,
      ),
    );
  }
  box.hidden = false;
}

/** Run an action of the user's. What goes wrong shows in `box`, and `button` cannot be pressed twice meanwhile. */
export async function attempt(box, action, button = null) {
  if (button?.ariaBusy === "true") return;
  box.hidden = true;
  // Not `disabled`, which would take the focus away.
  if (button) Object.assign(button, { ariaDisabled: "true", ariaBusy: "true" });
  try {
    await action();
  } catch (problem) {
    showProblem(box, problem);
    box.scrollIntoView({ block: "nearest" });
  } finally {
    if (button) Object.assign(button, { ariaDisabled: null, ariaBusy: null });
  }
}

export function onPress(button, box, action) {
  button.addEventListener("click", () => attempt(box, action, button));
}

export function onSubmit(form, box, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(box, action, form.querySelector("[type=submit]"));
  });
}

export function setChoices(list, names) {
  list.replaceChildren(...names.map((name) => new Option(name, name)));
}
