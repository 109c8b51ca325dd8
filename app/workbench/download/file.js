// Handing the user a file.

import { el } from "../dom.js";

export function saveFile(name, ...parts) {
  const href = URL.createObjectURL(new Blob(parts));
  el("a", { href, download: `smilecal-${name.toLowerCase().replace(/[^a-z\d.]+/g, "-")}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
