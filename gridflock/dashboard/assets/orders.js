// Whatever changes the fleet. The token is kept for this tab alone, and never in a cookie, which other sites could use.
import { byId, setText } from "./dom.js";

const OUTCOME_SHOWN_MS = 8000;
let outcomeTimer;

function takeTokenFromAddress() {
  const token = location.hash.match(/^#token=([!-~]+)$/)?.[1];
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}

function tell(text, className) {
  setText(byId("outcome"), text, className);
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => setText(byId("outcome"), ""), OUTCOME_SHOWN_MS);
}

// The fields of the dialog's form, or null if it was cancelled.
async function ask(dialog) {
  const form = dialog.querySelector("form");
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  const fields = Object.fromEntries(new FormData(form));
  form.reset();
  return dialog.returnValue === "go" ? fields : null;
}

export async function askForToken(why) {
  setText(byId("unlock-why"), why);
  const fields = await ask(byId("unlock"));
  if (fields) sessionStorage.setItem("token", fields.token.trim());
  return Boolean(fields);
}

export function tokenHeader() {
  const token = sessionStorage.getItem("token");
  return token ? { Authorization: `Bearer ${token}` } : {};
}

async function order(method, path, body, done) {
  let why = "Whoever started the fleet has it. It is kept until this tab is closed.";
  for (;;) {
    if (!sessionStorage.getItem("token") && !(await askForToken(why))) return tell("Nothing was changed.", "bad");
    tell("Asking the fleet…", "");
    try {
      const headers = { ...tokenHeader(), "Content-Type": "application/json" };
      const signal = AbortSignal.timeout(15000);
      const response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(body), signal });
      if (response.ok) {
        const { warnings } = await response.json();
        return warnings ? tell([done, ...warnings].join(" "), "bad") : tell(done, "good");
      }
      if (response.status !== 401) return tell(`Not done: ${(await response.json()).error}`, "bad");
    } catch {
      return tell("The dashboard did not answer.", "bad");
    }
    sessionStorage.removeItem("token");
    why = "That token is wrong.";
  }
}

export async function askForNeeds(station, { charger, ev, soc_known }) {
  // A target is of no use until it is known how far away it is.
  const { soc_target: target, soc } = byId("needs").querySelector("form").elements;
  soc.required = false;
  target.oninput = () => (soc.required = soc_known === false && target.value !== "");
  byId("needs-soc").hidden = soc_known !== false;
  setText(byId("needs-title"), `The driver at ${charger}`);
  const fields = await ask(byId("needs"));
  if (!fields) return;
  const scaled = (name, scale = 1) => (fields[name] === "" ? undefined : Number(fields[name]) * scale);
  await order("POST", "needs", {
    station, charger, ev,
    leaves_in_s: scaled("hours", 3600),
    soc_target: scaled("soc_target", 0.01),
    energy_kwh: scaled("energy_kwh"),
    soc: scaled("soc", 0.01),
    capacity_kwh: scaled("capacity_kwh"),
    two_way: fields.two_way ? fields.two_way === "true" : undefined,
  }, `The needs at ${charger} are saved.`);
}

function inject(fault, done) {
  if (byId("lasts").reportValidity()) order("POST", "faults", { ...fault, until_s: byId("lasts").valueAsNumber }, done);
}

const submits = {
  load: ({ step_kw }) => inject({ kind: "load", step_kw: Number(step_kw) }, `The load has stepped by ${step_kw} kW.`),
  drop: ({ percent }) => inject({ kind: "drop", rate: percent / 100 }, `${percent} % of the messages are being dropped.`),
  cut: ({ station }) => inject({ kind: "partition", station }, `${station} is cut off.`),
  clear: () => order("DELETE", "faults", undefined, "The injected faults are cleared."),
};
for (const [id, submit] of Object.entries(submits)) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(event.target)));
  });
}
byId("stand-down").addEventListener("click", () => {
  const active = byId("standing-down").hidden;
  order("POST", "stand-down", { active }, active ? "The fleet is standing down." : "The fleet is released.");
});
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
