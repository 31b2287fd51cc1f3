// The lists of series and of uploads.
import { get, withQuery } from "./api.js";
import { attempt, byId, element, note } from "./dom.js";
import { counted, day, joined, moment, money, portfolioName } from "./format.js";
import { modelOf } from "./headline.js";
import { leadCell, listRow, Pager, statusCell } from "./job-list.js";

async function seriesRow({ name, days, first_as_of: first, last_as_of: last }) {
  const { points } = await get(`/series/${encodeURIComponent(name)}`);
  const latest = await get(`/jobs/${points.at(-1).job_id}/headline`);
  const dates = [day(last), " ", days > 1 && note(`${counted(days, "date")} since ${day(first)}`)];
  return listRow([withQuery("/series", { name }), name, modelOf(latest)], leadCell(latest), statusCell(latest), dates);
}

function bookRow(book) {
  const size = joined(counted(book.positions, "position"), counted(book.obligors, "obligor"));
  return listRow(
    [`/books/${book.id}`, portfolioName(book), size],
    [element("strong", {}, money(book.exposure, book.currency)), " ", note("of exposure")],
    [book.as_of && day(book.as_of)],
    [moment(book.created_at), " ", note(`by ${book.created_by}`)],
  );
}

attempt(byId("page-problem"), () =>
  Promise.all([new Pager("series", "/series", seriesRow).show(), new Pager("books", "/portfolios", bookRow).show()]),
);
