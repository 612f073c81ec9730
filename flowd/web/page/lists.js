// Long lists, a page at a time.

import { changed, choose } from "./address.js";
import { html, labelled } from "./elements.js";

const PER_PAGE = 50;

export const searchBox = (choices, label = "Search") =>
  labelled(label, html("input", { type: "search", value: choices.search }), (search) => choose({ search, page: "", cursor: "" }));

export const matching = (items, { search = "" }, textOf) =>
  items.filter((item) => textOf(item).toLowerCase().includes(search.toLowerCase()));

/** The items of the chosen page, and links to the pages beside it. */
export function paged(items, choices) {
  const last = Math.max(Math.ceil(items.length / PER_PAGE) - 1, 0);
  const page = Math.min(Math.max(parseInt(choices.page) || 0, 0), last);
  const [first, end] = [page * PER_PAGE, Math.min((page + 1) * PER_PAGE, items.length)];
  const link = (text, to) => html("a.button", { href: changed({ page: to }) }, text);
  const links = last > 0 && html("p.row", page > 0 && link("Previous", page - 1), page < last && link("Next", page + 1), `${first + 1} to ${end} of ${items.length}`);
  return [items.slice(first, end), items.length ? links : html("p", "Nothing matches.")];
}
