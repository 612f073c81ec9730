// Each view has an address, such as #/meter?name=FE-101&span=86400, which holds all of its choices.

export function here() {
  const [view, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/s);
  return { view, choices: Object.fromEntries(new URLSearchParams(query)) };
}

const query = (choices) => `${new URLSearchParams(Object.entries(choices).filter(([, value]) => value))}`;

export const address = (view, choices = {}) => `#/${view}${query(choices) && "?"}${query(choices)}`;

/** This view, with some choices changed. */
export const changed = (choices) => address(here().view, { ...here().choices, ...choices });

/** Without a step in the browser's history, as while someone types. */
export const choose = (choices) => location.replace(changed(choices));

export const url = (path, parameters = {}) => `${path}?${query(parameters)}`;

export async function fetched(path, parameters, patience = 30_000) {
  const reply = await fetch(url(path, parameters), { signal: AbortSignal.timeout(patience) });
  if (reply.status === 204) return null;
  if (reply.ok) return reply.json();
  const text = await reply.text();
  throw new Refusal(text.startsWith("{") ? JSON.parse(text).error : text);
}

/** flowd has answered, and says why it cannot give that. */
export class Refusal extends Error {}

/** Gives a function that does its work only when its key changes, and drops an overtaken result. */
export function onChange(load, show) {
  let last;
  return async (key, ...given) => {
    if (key === last) return;
    last = key;
    try {
      const found = await load(...given);
      if (key === last) await show(found, () => key === last);
    } catch (error) {
      if (key !== last) return;
      show({ problem: error instanceof Refusal ? `flowd says: ${error.message}` : "This could not be loaded." });
      setTimeout(() => key === last && (last = undefined), 3000);
    }
  };
}
