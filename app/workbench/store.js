// Keeping each tab's work in the browser, so that a reload loses nothing.

import { latest, toast } from "./dom.js";
import { replaceWork, screen, work } from "./work.js";

// Nothing tells us that a tab was closed, so its quotes are deleted once they are this old.
const KEPT_MILLISECONDS = 7 * 24 * 3600e3;
const tab = (sessionStorage["smilecal-tab"] ??= crypto.getRandomValues(new Uint32Array(4)).join("-"));
let database;

async function transact(use) {
  database ??= await new Promise((resolve, reject) => {
    const opening = indexedDB.open("smilecal", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("work").createIndex("time", "time");
    [opening.onsuccess, opening.onerror] = [() => resolve(opening.result), () => reject(opening.error)];
  });
  const transaction = database.transaction("work", "readwrite"), request = use(transaction.objectStore("work"));
  return new Promise((resolve, reject) => {
    [transaction.oncomplete, transaction.onabort] = [() => resolve(request.result), () => reject(transaction.error)];
  });
}

const complain = () => toast("The browser will not store this work, so a reload will lose it. Use Save.");

export const keepWork = latest(() => transact((store) => store.put({ work, time: Date.now() }, tab)).catch(complain));

// This part is small and changes often.
export function keepScreen() {
  try {
    sessionStorage["smilecal-screen"] = JSON.stringify(screen);
  } catch {
    complain();
  }
}

export async function restoreWork() {
  const kept = await transact((store) => {
    const old = store.index("time").getAllKeys(IDBKeyRange.upperBound(Date.now() - KEPT_MILLISECONDS));
    old.onsuccess = () => old.result.forEach((key) => store.delete(key));
    return store.get(tab);
  }).catch(() => null);
  if (kept) replaceWork(kept.work, JSON.parse(sessionStorage["smilecal-screen"] ?? "{}"));
}
