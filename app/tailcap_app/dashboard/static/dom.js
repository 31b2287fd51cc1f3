// Everything that a page shows goes in as text nodes, never as markup, so names from users' files stay text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== null && child !== undefined));
  return node;
}

/** A table from column titles and rows whose cells are lists of text and nodes. */
function table(columns, rows) {
  const cells = (tag, values) => element("tr", {}, ...values.map((value) => element(tag, {}, ...[value].flat())));
  const head = element("thead", {}, cells("th", columns));
  const body = element("tbody", {}, ...rows.map((row) => cells("td", row)));
  return element("div", { className: "scroll" }, element("table", {}, head, body));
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
  box.scrollIntoView({ block: "nearest" });
}

/** Run an action of the user's. What goes wrong shows in `box`, and `button` cannot be pressed twice meanwhile. */
export async function attempt(box, action, button = null) {
  box.hidden = true;
  if (button) Object.assign(button, { disabled: true, ariaBusy: "true" });
  try {
    await action();
  } catch (problem) {
    showProblem(box, problem);
  } finally {
    if (button) Object.assign(button, { disabled: false, ariaBusy: "false" });
  }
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
