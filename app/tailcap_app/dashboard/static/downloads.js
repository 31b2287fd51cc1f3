// The buttons that save a job's files.
import { download } from "./api.js";
import { byId, onPress } from "./dom.js";

/** Work each button that has `data-PART-format`. `parameters` is asked when one is pressed. */
export function offerDownloads(jobId, part, stem, parameters = () => ({})) {
  for (const button of document.querySelectorAll(`[data-${part}-format]`)) {
    const format = button.getAttribute(`data-${part}-format`);
    onPress(button, byId("page-problem"), () =>
      download(`/jobs/${jobId}/${part}`, { format, ...parameters() }, `${stem}-${jobId}.${format}`),
    );
    button.hidden = false;
  }
}

/** `chosen` may name the `stress` or the `attribution` that goes in, in place of the latest. */
export const offerPack = (jobId, chosen = {}) => offerDownloads(jobId, "pack", "capital-pack", () => chosen);
