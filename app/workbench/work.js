// Everything that the user has done, as plain data, and the means to hear when it changes.

const blankWork = () => ({
  source: null, // its name, and a file's content with the answers about it, or else typed FX quotes
  read: null, // the market as it was read, with the service's account of that
  market: null, // that market after the user's changes
  options: {}, // a calibration's fields beside the model and the market
  cards: [], // for each model: its slot, its spec, and its fit or its refusal
  history: [], // each change's label, with what it replaced
});
const blankScreen = () => ({ view: "Smile", number: 0, lead: null, forms: {}, moves: {} });

export const work = blankWork(), screen = blankScreen();

export function replaceWork(newWork = {}, newScreen = {}) {
  Object.assign(work, blankWork(), newWork);
  Object.assign(screen, blankScreen(), newScreen);
}

// What was typed into one of a view's forms.
export const formState = (name, defaults) => (screen.forms[name] ??= defaults);

const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export const changed = () => Promise.all(listeners.map((listener) => listener()));
