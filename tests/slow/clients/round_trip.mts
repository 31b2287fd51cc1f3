// Upload, submit, wait and download through the generated types: node round_trip.mjs URL KEY BOOK
import createClient from "openapi-fetch";
import type { paths } from "./generated.js";

declare const process: { argv: string[] };
const files = await import("node:fs" as string);
const [baseUrl, key, book] = process.argv.slice(2);
const client = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });

async function must<T>(call: Promise<{ data?: T; error?: unknown }>): Promise<T> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(JSON.stringify(error));
  return data;
}

const { id: portfolio_id } = await must(
  client.POST("/v1/portfolios", {
    params: { query: { name: "Loans" } },
    body: files.readFileSync(book, "utf8") as string,
    bodySerializer: (text) => text,
    headers: { "Content-Type": "text/csv" },
  }),
);
await must(client.POST("/v1/jobs", { body: { portfolio_id } }));
const { id: job_id } = await must(
  client.POST("/v1/jobs", {
    body: { portfolio_id, model: { type: "student_t", dof: 8 }, scenarios: 1000, contributions: true, seed: 1 },
  }),
);
// @ts-expect-error: the types must be strict enough to catch this
const _withoutBook = () => client.POST("/v1/jobs", { body: { seed: 1 } });

const path = { job_id };
const poll = () => must(client.GET("/v1/jobs/{job_id}", { params: { path, query: { wait: 30, view: "status" } } }));
while (!(await poll()).finished_at);

const parseAs = "arrayBuffer";
const downloads = {
  "report.html": client.GET("/v1/jobs/{job_id}/report", { params: { path }, parseAs }),
  "report.xlsx": client.GET("/v1/jobs/{job_id}/report", { params: { path, query: { format: "xlsx" } }, parseAs }),
  "contributions.csv": client.GET("/v1/jobs/{job_id}/contributions/file", { params: { path }, parseAs }),
};
for (const [name, call] of Object.entries(downloads)) files.writeFileSync(name, new Uint8Array(await must(call)));

const result = await must(client.GET("/v1/jobs/{job_id}/result", { params: { path } }));
const page = await must(client.GET("/v1/jobs/{job_id}/contributions", { params: { path } }));
const largest = typeof page === "string" ? null : page.items[0].key;
console.log(JSON.stringify({ job: job_id, var: result.levels[0].var.value, largest }));
