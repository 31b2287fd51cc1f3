// The list of jobs.
import { attempt, byId } from "./dom.js";
import { ALL_KINDS, jobList } from "./job-list.js";

const list = jobList();
const show = () =>
  attempt(byId("page-problem"), () =>
    list.show({ kind: byId("kind").value || ALL_KINDS, status: byId("status").value }),
  );

for (const id of ["kind", "status"]) byId(id).addEventListener("change", show);
show();
