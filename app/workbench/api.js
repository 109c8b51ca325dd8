// Calls to the service. Addresses are relative, so the page works behind a proxy's path prefix.

import { byId } from "./dom.js";

const PATIENCE_SECONDS = 180;
let pending = 0, keyGiven = null;

export async function busy(work) {
  document.body.classList.toggle("busy", ++pending > 0);
  try {
    return await work();
  } finally {
    document.body.classList.toggle("busy", --pending > 0);
  }
}

export const get = (path) => send(path, {});

let described;

// The OpenAPI document, from which forms take their fields.
export async function description() {
  return (described ??= await get("openapi.json"));
}

export const post = (route, request, signal) =>
  send(`v1/${route}`, { method: "POST", body: JSON.stringify(request), signal });

export const upload = (content, parameters) =>
  send(`v1/import?${new URLSearchParams(parameters)}`, { method: "POST", body: content });

async function send(path, options) {
  for (let waited = 0; ; ) {
    const key = sessionStorage.getItem("smilecal-key");
    const headers = key ? { authorization: `Bearer ${key}` } : {};
    const reply = await fetch(path, { ...options, headers }).catch((error) => {
      throw error.name === "AbortError" ? error : new Error("The service cannot be reached. Is it running?");
    });
    if (reply.ok) return reply.json();
    const pause = +reply.headers.get("retry-after");
    if (reply.status === 401) {
      await askForKey(Boolean(key));
    } else if (pause && (waited += pause) < PATIENCE_SECONDS) {
      await new Promise((resume) => setTimeout(resume, 1000 * pause));
    } else {
      const problem = await reply.json().catch(() => ({}));
      throw Object.assign(new Error(problem.detail ?? `The service answered ${reply.status}.`), problem);
    }
  }
}

function askForKey(wasWrong) {
  const form = byId("key-form");
  if (wasWrong) form.querySelector(".hint").textContent = "That key was not accepted. Try another.";
  form.hidden = false;
  byId("key").focus();
  return (keyGiven ??= new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      // A header cannot hold anything else, and fetch would throw rather than be refused.
      sessionStorage.setItem("smilecal-key", byId("key").value.trim().replace(/[^ -~]/g, "?"));
      [form.hidden, keyGiven] = [true, null];
      resolve();
    };
  }));
}

// The body is one line of a quoted here-document, in which a shell expands nothing.
export function asCurl(route, request) {
  const address = new URL(`v1/${route}`, location.href).href.replaceAll("'", "%27");
  const key = sessionStorage.getItem("smilecal-key") ? ' -H "authorization: Bearer $SMILECAL_API_KEY"' : "";
  const command = `curl -sS '${address}' -H 'content-type: application/json'${key} --data-binary @-`;
  return `${command} <<'JSON'\n${JSON.stringify(request)}\nJSON\n`;
}
