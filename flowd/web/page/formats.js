// Numbers with the digits that their uncertainty supports, and times in the station's zone.

export const words = (name) => name.replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase());
export const unitOf = (unit) => unit.replace(/(m|ft)3\b/, "$1³").replace("deg", "°").replace(/_\d+F$/, "");

/** Its uncertainty gets two digits. Without one, the value gets five. */
export function figure(value, uncertainty) {
  if (value == null) return "–";
  if (!(uncertainty > 0)) return value.toLocaleString("en", { maximumSignificantDigits: Math.abs(value) >= 1e5 ? 12 : 5, maximumFractionDigits: Math.abs(value) >= 1e5 ? 0 : 20, roundingPriority: "lessPrecision" });
  const decimals = Math.min(1 - Math.floor(Math.log10(uncertainty)), 8);
  const step = 10 ** -Math.min(decimals, 0);
  const digits = Math.max(decimals, 0);
  const rounded = decimals < 0 ? Math.round(value / step) * step : value;
  return (rounded + 0).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function plusMinus({ value, U, low, high }) {
  if (value == null) return "";
  if (low != null) return `${figure(low, U)} to ${figure(high, U)}`;
  return `± ${figure(U, U)}${Math.abs(value) > U && U ? ` (${(100 * U / Math.abs(value)).toPrecision(2)} %)` : ""}`;
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 1.5 * each) ?? [1, "s"];
  return `${(seconds / size).toLocaleString("en", { maximumFractionDigits: size > 60 ? 1 : 0 })} ${unit}`;
}

export const clock = { zone: "UTC", format: null };

export function setZone(zone) {
  if (zone === clock.zone && clock.format) return;
  Object.assign(clock, { zone, format: new Intl.DateTimeFormat("sv", { timeZone: zone, dateStyle: "short", timeStyle: "medium" }) });
}

/** Such as "2026-01-15 08:00:00", cut to so many characters. */
export const local = (time, length = 19) => clock.format.format(new Date(time)).slice(0, length);
