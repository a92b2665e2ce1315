// Calls to the server. Addresses are relative, so that a proxy may serve the dashboard under a prefix.

import { h } from "./dom.js";

const KEY = "tremorline-token";

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

/** A token is forgotten with its tab, unless it is `lasting`. */
export function setToken(value, lasting = false) {
  sessionStorage.removeItem(KEY);
  localStorage.removeItem(KEY);
  if (value) (lasting ? localStorage : sessionStorage).setItem(KEY, value.replace(/[^!-~]/g, ""));
}

async function call(path, method = "GET", body = undefined) {
  const headers = { "Content-Type": "application/json" };
  if (token()) headers.Authorization = `Bearer ${token()}`;
  let reply;
  try {
    const signal = AbortSignal.timeout(30_000);
    reply = await fetch(path, { method, headers, signal, body: JSON.stringify(body), credentials: "omit" });
  } catch {
    throw new Refusal(0, "the server does not answer");
  }
  if (reply.ok) return reply;
  const refusal = await reply.json().catch(() => ({}));
  throw new Refusal(reply.status, refusal.detail ?? `the server answered ${reply.status}`);
}

export const api = async (...request) => (await call(...request)).json();

export const patientPath = (id) => `v1/patients/${encodeURIComponent(id)}`;
export const patientLink = (id) => `#/patients/${encodeURIComponent(id)}`;

/** A plain link could not carry the token. */
export async function download(path) {
  const reply = await call(path);
  const href = URL.createObjectURL(await reply.blob());
  h("a", { href, download: reply.headers.get("Content-Disposition").split('"')[1] }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const sentence = (error) => `${error.message[0].toUpperCase()}${error.message.slice(1)}.`;
