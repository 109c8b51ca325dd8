// Building the page. Strings only ever become text nodes, so a user's label is never markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = Object.assign(document.createElement(name), properties);
  node.classList.add(...classes);
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const card = (width, title, ...children) =>
  el(`section.card.${width}`, {}, el("h3", {}, title), children);

export const field = (label, control) => el("label.field", {}, label, control);

export function select(options, properties = {}) {
  const items = options.map((option) => {
    const [value, text] = Array.isArray(option) ? option : [option, option.replaceAll("_", " ")];
    return el("option", { value }, text);
  });
  return Object.assign(el("select", {}, items), properties);
}

// A card of fields that are kept in `state`. Each is [key, label], with a list for a choice.
export function settings(title, state, fields, onChange, ...more) {
  const controls = fields.map(([key, label, options]) => {
    const properties = { value: state[key], ariaLabel: label, onchange: ({ target }) => ((state[key] = target.value), onChange()) };
    return field(label, options ? select(options, properties) : el("input", properties));
  });
  return card("whole", title, el("div.fields", {}, more, controls));
}

export function table(headers, rows) {
  const line = (tag) => (cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("div.scroll", {}, el("table", {}, line("th")(headers), rows.map(line("td"))));
}

export function note(message, kind = "warning", about = "") {
  const pieces = message.split("`").map((piece, i) => (i % 2 ? el("code", {}, piece) : piece));
  return el(`p.note.${kind}`, {}, about && el("b", {}, `${about}: `), pieces);
}

export const notes = (warnings, about) => warnings.map((w) => note(w.message, "warning", about));

export function figure(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-5 || size >= 1e13)) return value.toExponential(2);
  const rounding = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en", rounding);
}

export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function numberIn(text, name) {
  if (!text.trim() || !Number.isFinite(+text)) throw new Error(`Give a number for ${name}, such as 0.5.`);
  return +text;
}

export function toast(text) {
  byId("toast").textContent = text;
  setTimeout(() => (byId("toast").textContent = ""), 2500);
}

// Runs `work` again and again with no overlap, skipping to the latest call.
export function latest(work) {
  let running = false, again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      running = false;
    }
  };
}
