// What the world looks like when a loss is passed: where the factors stand, and who defaults.
import { get } from "./api.js";
import { tabledBars } from "./charts.js";
import { attempt, byId, fill, note, onSubmit } from "./dom.js";
import { around, chance, fixed, margin, money, parseAmount, percent, rounded, share, unitFor } from "./format.js";
import { openJob, problemBox } from "./job-frame.js";
import { runAgain, showSource, withFlag } from "./runs.js";
import { figureTable } from "./tables.js";

const FACTORS_DRAWN = 20;

function story({ loss, probability, shock, names }, currency) {
  const odds = probability.value > 0 ? `, or one year in ${rounded(1 / probability.value, 3)}` : "";
  return [
    `A loss above ${money(loss, currency)} has a chance of ${chance(probability.value)}${odds}.`,
    shock && `The common shock then multiplies the default thresholds by ${fixed(shock.value, 2)}, on average.`,
    !names.length && "Its drivers could not be found. The warning says why.",
  ];
}

function draw(found, isGamma, currency) {
  byId("story").textContent = story(found, currency).filter(Boolean).join(" ");
  const usual = Number(isGamma);
  const moved = Object.entries(found.factors).sort(
    ([, a], [, b]) => Math.abs(b.value - usual) - Math.abs(a.value - usual),
  );
  byId("found").hidden = !moved.length && !found.names.length;
  if (byId("found").hidden) return;
  const rows = found.names.map(({ key, default_probability: given, std_error: error, pd }) => [
    key,
    [
      given < 0.01 ? chance(given) : share(given),
      error > 0 && note(` ± ${rounded(100 * margin(around(given, error)), 2)}`),
    ],
    chance(pd),
    pd > 0 ? rounded(given / pd, 3) : "",
  ]);
  fill(byId("defaulters"), figureTable("Who defaults", ["Obligor", "Chance then", "Usual PD", "Times"], rows));
  const scale = isGamma ? "as a multiple of the usual PD" : "in standard deviations from an average year";
  const cut = moved.length > FACTORS_DRAWN ? ` These ${FACTORS_DRAWN} of ${moved.length} have moved most.` : "";
  byId("factors-note").textContent = `Each factor’s mean, ${scale}. Whiskers show 95% intervals.${cut}`;
  const bars = moved.slice(0, FACTORS_DRAWN).map(([name, estimate]) => ({ name, estimate }));
  const unit = { ...unitFor([1]), text: (value) => fixed(value, 2) };
  return tabledBars(byId("factors-chart"), "The mean of each factor, given the loss", bars, unit, ["Factor", "Mean"]);
}

openJob((job) => {
  let shown;
  const drawChosen = () =>
    draw(shown.drivers[byId("loss").selectedIndex], job.model_type === "creditrisk_plus", job.currency);

  async function show(run, loss) {
    const { drivers } = await get(`/jobs/${run.id}/result`);
    shown = { drivers, thresholds: run.request.thresholds };
    const options = drivers.map((one) => {
      const text = money(one.loss, job.currency) + (one.confidence ? `, VaR at ${percent(one.confidence)}` : "");
      return new Option(
        text,
        "",
        false,
        loss === undefined ? one.confidence === job.lead.confidence : one.loss === loss,
      );
    });
    fill(byId("loss"), ...options);
    await drawChosen();
  }

  byId("loss").addEventListener("change", () => attempt(problemBox, drawChosen));
  onSubmit(byId("other-loss"), byId("loss-problem"), async () => {
    const loss = parseAmount(byId("threshold").value, "Another loss");
    const run = await runAgain(job, "drivers", {
      drivers: true,
      thresholds: [...new Set([...shown.thresholds, loss])],
    });
    if (!run) return;
    await showSource(job, run);
    await show(run, loss);
  });
  const hasMoreLosses = (run) => run.request.thresholds.length > job.request.thresholds.length;
  return withFlag(job, "drivers", show, hasMoreLosses);
});
