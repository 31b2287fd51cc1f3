// A table that is chosen, dropped or pasted, in an element made by the macro `sheet_source`.
import { call } from "./api.js";
import { listCautions, onFile, openIfAskedFor } from "./boxes.js";
import { attempt, byId } from "./dom.js";

export class SheetSource {
  #file = null;

  /** `use(send, name)` gets each table. It calls `send(path, options)` for the service's answer, and returns cautions. */
  constructor(id, use) {
    this.form = byId(id);
    this.use = use;
    [this.text, this.button] = [this.form.querySelector("textarea"), this.form.querySelector("[type=submit]")];
    this.problemBox = this.form.querySelector(".problem");
    onFile(this.form.querySelector("[type=file]"), (file) => this.#read(file));
    this.text.addEventListener("input", ({ inputType }) => {
      this.button.hidden = !this.hasUnreadCells;
      if (inputType === "insertFromPaste") this.#readText();
    });
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.hasUnreadCells) this.#readText();
    });
    this.form.querySelector(".options").addEventListener("change", () => this.#file && this.#read(this.#file));
  }

  get hasUnreadCells() {
    return this.text.value.trim() !== "";
  }

  #readText() {
    return this.#read(new File([this.text.value], "the pasted cells"));
  }

  /** Try a table again that was refused. */
  retry() {
    if (this.#file && !this.problemBox.hidden) this.#read(this.#file);
  }

  async #send(path, options) {
    const body = new FormData(this.form);
    for (const [name, value] of Object.entries(options)) body.set(name, value);
    body.set("file", this.#file);
    try {
      return await (await call(path, { method: "POST", body })).json();
    } catch (problem) {
      openIfAskedFor(this.form.querySelector(".options"), problem);
      throw problem;
    }
  }

  #report(done, cautions) {
    this.form.querySelector(".done").textContent = done;
    listCautions(this.form.querySelector(".cautions"), cautions);
  }

  async #read(file) {
    this.forget();
    this.#file = file;
    this.form.ariaBusy = "true";
    await attempt(this.problemBox, async () => {
      const cautions = await this.use((path, options) => this.#send(path, options), file.name);
      this.#file = file;
      this.#report(`Read ${file.name}.`, cautions);
      if (document.activeElement === this.button) this.text.focus();
      [this.text.value, this.button.hidden] = ["", true];
    });
    this.form.ariaBusy = "false";
  }

  /** What was said of the last table no longer holds. */
  forget() {
    this.#file = null;
    this.problemBox.hidden = true;
    this.#report("", []);
  }

  edit(rows) {
    const cell = (value) => (/["\t\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value);
    this.text.value = rows.map((row) => row.map((value) => cell(String(value))).join("\t")).join("\n");
    this.text.rows = Math.min(rows.length + 1, 14);
    this.button.hidden = false;
    this.text.focus();
  }
}
