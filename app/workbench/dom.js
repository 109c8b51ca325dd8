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
    const [value, text] = Array.isArray(option) ? option : [option, spoken(option)];
    return el("option", { value }, text);
  });
  return Object.assign(el("select", {}, items), properties);
}

// Fields that are kept in `state`. Each is [key, label], then a list for a choice or else a placeholder.
export function controls(state, fields, onChange) {
  return fields.map(([key, label, more]) => {
    const properties = { value: state[key] ?? "", ariaLabel: label, onchange: ({ target }) => ((state[key] = target.value), onChange()) };
    return field(label, Array.isArray(more) ? select(more, properties) : el("input", { placeholder: more ?? "", ...properties }));
  });
}

export const settings = (title, state, fields, onChange, ...more) =>
  card("whole", title, el("div.fields", {}, more, controls(state, fields, onChange)));

export const button = (label, onclick, properties = {}) => el("button", { type: "button", onclick, ...properties }, label);

export const hint = (...text) => el("p.hint", {}, text);

// Say which fields of a request a control sets, so that a message that names one can lead to it.
export const setting = (names, control) => ((control.dataset.sets = names), control);

export function reveal(control) {
  for (let node = control; node; node = node.parentElement) if (node.tagName === "DETAILS") node.open = true;
  control.focus();
  control.scrollIntoView({ block: "center" });
}

export function table(headers, rows) {
  const line = (tag) => (cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("div.scroll", {}, el("table.plain", {}, line("th")(headers), rows.map(line("td"))));
}

// A field's name in backticks is a link to the control that sets it, if there is one in `places`.
export function note(message, kind = "warning", about = "", places = []) {
  const named = (name) => {
    const find = () => places.flatMap((place) => [...place.querySelectorAll("[data-sets]")])
      .find((control) => control.dataset.sets.split(" ").includes(/\w+/.exec(name)?.[0]) && !control.closest("[hidden]"));
    const code = el("code", {}, name);
    return find() ? button(code, () => reveal(find()), { className: "link", title: "Go to this field" }) : code;
  };
  const pieces = message.split("`").map((piece, i) => (i % 2 ? named(piece) : piece));
  return el(`p.note.${kind}`, {}, about && el("b", {}, `${about}: `), pieces);
}

export const notes = (warnings, about) => warnings.map((w) => note(w.message, "warning", about));

export function figure(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-5 || size >= 1e13)) return value.toExponential(2);
  const rounding = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en", rounding);
}

export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const inYears = (years) => `${figure(years)} year${years === 1 ? "" : "s"}`;

export const spoken = (name) => name.replaceAll("_", " ");

let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 4000);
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
