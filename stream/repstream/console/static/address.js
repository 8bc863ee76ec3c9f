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
  history.replaceState(history.state, "", link(view, { ...parameters, ...changes }));
}

const scrolled = new Map(); // by the key of a step in the browser's history
history.scrollRestoration = "manual";

/** Goes back to where this step was left, and stays there while the view's parts load. */
export function keepScroll(main, signal) {
  if (!history.state) history.replaceState({ key: `${Date.now()} ${Math.random()}` }, "");
  const { key } = history.state, wanted = scrolled.get(key) ?? 0;
  const stop = () => growth.disconnect();
  const growth = new ResizeObserver(() => {
    scrollTo(0, wanted);
    if (!main.querySelector(".loading")) stop();
  });
  scrollTo(0, wanted);
  if (wanted) growth.observe(main);
  for (const name of ["wheel", "pointerdown", "keydown"]) addEventListener(name, stop, { signal });
  signal.addEventListener("abort", () => {
    stop();
    scrolled.set(key, scrollY);
  });
}
