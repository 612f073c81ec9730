// A meter's records with their corrections, and its statement.

import { changed, fetched, onChange, url } from "./address.js";
import { badge, card, html, labelled, table, update } from "./elements.js";
import { duration, figure, local, unitOf, words } from "./formats.js";

const PER_PAGE = { hour: 12, day: 10 };
const FORMATS = { html: "Page to print", xlsx: "Workbook", csv: "CSV" };

/** Fault gas is included, and reverse flow is taken off. */
function gas(record, name) {
  const part = (group) => record[group]?.[name]?.value ?? 0;
  const value = part("quantities") + part("fault_quantities") - part("reverse_quantities") - part("reverse_fault_quantities");
  return { value, U: (record.quantities[name]?.U ?? 0) + (record.reverse_quantities?.[name]?.U ?? 0), unit: unitOf(record.quantities[name]?.unit ?? "") };
}

function remarks(original, record, name) {
  const fault = record.fault_quantities[name]?.value;
  const before = gas(original, name);
  const said = [
    record.gap_time > 0.5 && `${duration(record.gap_time)} missing`,
    record.frozen_time > 0 && `${duration(record.frozen_time)} frozen`,
    fault > 0 && `${figure(fault, fault / 100)} ${before.unit} ${record.estimated_time ? "estimated or " : ""}on substitutes`,
    ...record.flags.filter((flag) => !["gap", "frozen_by_operator", "substitute", "missing", "estimated"].includes(flag)).map((flag) => flag.replaceAll("_", " ")),
  ];
  const { by, reason } = original.correction ?? {};
  return [
    original.altered && badge("bad", "altered"),
    original.corrected && html("div", html("b", "Corrected"), ` from ${figure(before.value, before.U)} ${before.unit}, by ${by}: ${reason}`),
    said.some(Boolean) && html("small", said.filter(Boolean).join(", ")),
  ];
}

function recordTable(records, main, isBalance) {
  const names = [main, ...["energy", "liquid_volume", "liquid_mass"].filter((name) => name in records[0].quantities)];
  const row = (original) => {
    const record = original.corrected ?? original;
    const amount = ({ value, U, unit }) => [`${figure(value, U)} ${unit}`, html("small", `± ${figure(U, U)}`)];
    const last = !isBalance ? duration(record.flow_time) : record.en == null ? "–" : badge(record.en > 1 ? "bad" : "good", record.en.toFixed(2));
    return [local(record.start, 16), badge(record.quality), ...names.map((name) => amount(gas(record, name))), last, remarks(original, record, main)];
  };
  return table(["From", "Quality", ...names.map((name) => `>${words(name)}`), isBalance ? ">Eₙ" : ">Flow time", "+Remarks"], records.map(row));
}

export function records(meter) {
  const [bar, list] = [html("div.row"), html("div.stack")];
  const load = onChange(
    async (parameters, own) => ({ own, ...(await fetched("api/v1/records", { meter, order: "newest", ...parameters })) }),
    ({ problem, records, next, own }) => {
      const link = (text, cursor) => html("a.button", { href: changed({ cursor }) }, text);
      if (problem || !records.length) return update(list, html("p", problem ?? "None has been finished yet."));
      update(list, recordTable(records, own.main_total, own.is_balance), html("p.row", link("Newest", ""), next && link("Older", next)));
    },
  );
  return {
    element: html("section.card", bar, list),
    show({ status }, { period: chosen, cursor }, own) {
      const period = chosen === "day" ? "day" : "hour";
      const link = (text, each) => html("a.button", { href: changed({ period: each, cursor: "" }), "aria-current": each === period && "true" }, text);
      update(bar, html("h2", "Records"), link("Hourly", "hour"), link("Daily", "day"));
      load(`${period} ${cursor} ${Math.floor(Date.parse(status.time) / 10_000)}`, { period, cursor, limit: PER_PAGE[period] }, own);
    },
  };
}

export function statement(meter, now) {
  const [month, problem] = [html("input", { type: "month", value: local(now, 7) }), html("p", { role: "status" })];
  async function download(format) {
    const parameters = { meter, month: month.value, format };
    try {
      await fetched("api/v1/statement", { ...parameters, format: "json" }); // So that a refusal is shown here.
      html("a", { href: url("api/v1/statement", parameters), download: "" }).click();
      update(problem);
    } catch (error) {
      update(problem, `There is no statement: ${error.message}.`);
    }
  }
  const button = ([format, text]) => Object.assign(html("button", text), { onclick: () => download(format) });
  return card("Statement", html("div.row", labelled("Month", month, () => update(problem)), Object.entries(FORMATS).map(button)), problem);
}
