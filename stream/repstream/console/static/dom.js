// Builds elements. A child that is not a node becomes text, so no id can turn into markup.

export const h = (tag, attributes, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (shown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(shown));
  return element;
}

const shown = (value) => value !== null && value !== undefined && value !== false;

/** Replaces the children. Focus moves to the new element with the same `data-key`, or stays near. */
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  const scrolled = [...parent.querySelectorAll(".scroll")].map((each) => [each.scrollLeft, each.scrollTop]);
  parent.replaceChildren(...children.flat(Infinity).filter(shown));
  parent.querySelectorAll(".scroll").forEach((each, at) => scrolled[at] && each.scrollTo(...scrolled[at]));
  if (!key) return;
  const successor = parent.querySelector(`[data-key="${CSS.escape(key)}"]:not(:disabled)`);
  if (!successor) parent.tabIndex = -1;
  (successor ?? parent).focus({ preventScroll: true });
}

/** Storage can be switched off, and the page must work without it. */
export function stored(area, name) {
  let kept = null;
  return {
    get() {
      try {
        return window[area].getItem(`repstream.${name}`) ?? kept;
      } catch {
        return kept;
      }
    },
    set(value) {
      kept = value;
      try {
        window[area].setItem(`repstream.${name}`, value);
      } catch {
        // It lasts until the page closes.
      }
    },
  };
}
