// Calls to the service. All go through fetch, since neither a link nor an EventSource can carry the key.
import { byId, element } from "./dom.js";

/** The prefix under which a proxy serves everything, if there is one. */
export const ROOT = document.body.dataset.root;
// The key lasts as long as the tab. Services under other prefixes of this host have their own.
const KEY = `tailcap-key${ROOT}`;
let asking = null;

function askForKey(wasRefused) {
  // Calls that are refused together share one dialog.
  asking ??= new Promise((resolve, reject) => {
    const [dialog, input] = [byId("key-dialog"), byId("key")];
    byId("key-refused").hidden = !wasRefused;
    dialog.returnValue = input.value = "";
    dialog.onclose = () => {
      asking = null;
      if (dialog.returnValue !== "use")
        return reject({ status: 401, detail: "This service needs a key. Reload to enter one." });
      sessionStorage.setItem(KEY, input.value.trim());
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

function offerToForgetKey() {
  const button = byId("forget-key");
  button.hidden = !sessionStorage.getItem(KEY);
  button.onclick = () => {
    sessionStorage.removeItem(KEY);
    location.reload();
  };
}

/** The response to a call. A refusal is thrown as its problem document. */
export async function call(path, { headers, ...options } = {}) {
  for (;;) {
    const key = sessionStorage.getItem(KEY);
    const authorized = { ...headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const response = await fetch(`${ROOT}/v1${path}`, { ...options, headers: authorized }).catch(() => {
      throw new Error("The service cannot be reached. Is it still running?");
    });
    if (response.status === 401) {
      if (key === sessionStorage.getItem(KEY)) await askForKey(Boolean(key));
      continue;
    }
    offerToForgetKey();
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
    throw { status: response.status, ...problem };
  }
}

/** A path with those of the parameters that have a value. A list repeats its name. */
export function withQuery(path, parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const query = new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== ""));
  return query.size ? `${path}?${query}` : path;
}

export async function get(path, parameters = {}) {
  return (await call(withQuery(path, parameters))).json();
}

export async function post(path, body) {
  const content = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  return (await call(path, { method: "POST", ...content })).json();
}

/** The items of all pages of a list. */
export async function getAll(path, parameters = {}) {
  const items = [];
  for (let page = {}; page.next_page_token !== null; items.push(...page.items)) {
    page = await get(path, { ...parameters, page_token: page.next_page_token });
  }
  return items;
}

/** For a view that is asked for again and again. Each call gives a test of whether it is still the latest. */
export function turns() {
  let latest = 0;
  return () => {
    const turn = ++latest;
    return () => turn === latest;
  };
}

export async function download(path, parameters, fileName) {
  const href = URL.createObjectURL(await (await call(withQuery(path, parameters))).blob());
  element("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The JSON of each server-sent event, until the stream ends. */
export async function* events(path) {
  const reader = (await call(path)).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (pending + chunk.value).split("\n");
    pending = lines.pop();
    yield* lines.filter((line) => line.startsWith("data:")).map((line) => JSON.parse(line.slice("data:".length)));
  }
}

export const isUnfinished = (job) => job.status === "queued" || job.status === "running";
