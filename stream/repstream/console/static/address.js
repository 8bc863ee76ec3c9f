// The view and its state live in the address, so that links, Back and reloads work.

export function link(view, parameters = {}) {
  const query = String(queryOf(parameters));
  return `#/${view}${query && `?${query}`}`;
}

export const queryOf = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== ""));

export function place() {
  const [, view, query] = location.hash.match(/^#\/(\w*)\??(.*)$/s) ?? [];
  return { view: view || "overview", parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/** Notes a change within the view, without drawing it again. */
export function remember(changes) {
  const { view, parameters } = place();
  history.replaceState(null, "", link(view, { ...parameters, ...changes }));
}
