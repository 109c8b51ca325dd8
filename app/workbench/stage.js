// The part of the page where a view is drawn. The old view stays until the new one has something to show.

import { clear } from "./charts.js";
import { byId } from "./dom.js";

const node = byId("view");
let drawing, drawnName;

// A root to append to, and a signal that fires when a later drawing takes its place.
export function newStage(name) {
  drawing?.abort();
  const { signal } = (drawing = new AbortController()), scroll = name === drawnName ? node.scrollTop : 0;
  let isCleared = false, focused;
  node.classList.add("stale");
  const put = (how) => (...children) => {
    if (signal.aborted) return;
    if (!isCleared) {
      focused = node.contains(document.activeElement) && document.activeElement.ariaLabel;
      clear(node);
      node.classList.remove("stale");
      [isCleared, drawnName] = [true, name];
    }
    node[how](...children.flat().filter(Boolean));
    node.scrollTop = scroll;
    const control = focused && [...node.querySelectorAll("[aria-label]")].find(({ ariaLabel }) => ariaLabel === focused);
    if (control) {
      control.focus({ preventScroll: true });
      if (control.tagName === "INPUT") control.select();
      focused = null;
    }
  };
  return { signal, root: { append: put("append"), prepend: put("prepend") } };
}
