// The link's secret is in the fragment, which a browser sends to no server and no proxy logs.
const EVERY_MS = 5000;
const byId = (id) => document.getElementById(id);
const form = byId("wish"), fields = form.elements;
const NUMBERS = ["percent_now", "percent", "capacity_kwh", "energy_kwh"];
let isFilled = false, requests = 0;

function phoneId() {
  const made = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  try {
    return (localStorage.phone ??= made);
  } catch {
    return made;
  }
}
const phone = phoneId();

function say(id, text) {
  byId(id).hidden = !text;
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function chooseAmount() {
  for (const by of ["percent", "energy"]) byId(`by-${by}`).hidden = byId(`by-${by}`).disabled = fields.by.value !== by;
}

function fillIn(wish) {
  fields.leaves.value = wish.leaves;
  fields.by.value = wish.energy_kwh === null ? "percent" : "energy";
  // What the battery showed then, and an amount that is partly delivered, would be wrong now.
  for (const name of ["percent", "capacity_kwh"]) fields[name].value = wish[name] ?? fields[name].value;
  for (const name of ["two_way", "charge_now"]) fields[name].checked = wish[name];
  chooseAmount();
}

function show(visit) {
  const kwh = (value) => `${value.toFixed(1)} kWh`, isYours = visit.state === "yours";
  form.hidden = visit.state === "in use";
  byId("promise").hidden = !isYours;
  say("title", visit.charger ? `Charger ${visit.charger}` : "In use");
  if (form.hidden) return say("status", "Another phone has this visit.");
  say("zone", `Time in ${visit.zone}`);
  byId("claim").hidden = isYours || !visit.plugged;
  if (!isYours) return say("status", visit.plugged ? "A car is plugged in." : "Free. You can save your needs before you plug in.");
  if (visit.wish && !isFilled) fillIn(visit.wish);
  isFilled = true;
  const level = visit.percent == null ? "" : `, battery about ${Math.round(visit.percent)} %`;
  say("status", visit.plugged ? `${kwh(visit.delivered_kwh)} so far, now ${visit.power_kw.toFixed(1)} kW${level}` : "Plug in within ten minutes.");
  byId("promise").className = visit.short ? "short" : "";
  const amount = visit.wanted_kwh < 0.05 ? "Your car has what it needs." : `${kwh(visit.gets_kwh)} more by ${visit.ready}`;
  say("headline", visit.short ? `Only ${amount}` : amount);
  const why = visit.wish ? "As you asked." : "This is what a car gets if its driver says nothing.";
  const unsure = visit.plugged && !visit.confirmed ? " The charger has not confirmed this." : "";
  say("detail", (visit.short ? `That is less than the ${kwh(visit.wanted_kwh)} needed. Staying longer would help.` : why) + unsure);
}

async function call(method, wish) {
  const request = ++requests;
  try {
    const headers = { Authorization: `Bearer ${location.hash.slice(1)}`, "X-Phone": phone };
    const response = await fetch("api/v1/visit", { method, headers, body: JSON.stringify(wish), signal: AbortSignal.timeout(15000) });
    const answer = await response.json();
    if (method === "GET" && request !== requests) return;
    if (response.status === 404) form.hidden = byId("promise").hidden = true;
    if (response.ok) show(answer);
    const problem = response.ok ? "" : `${answer.error[0].toUpperCase()}${answer.error.slice(1)}.`;
    if (method === "POST") say("problem", problem);
    else if (problem) say("status", problem);
  } catch {
    say(method === "POST" ? "problem" : "status", "The site cannot be reached.");
  }
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const given = new FormData(form);
  const wish = { leaves: given.get("leaves"), two_way: given.has("two_way"), charge_now: given.has("charge_now") };
  for (const name of NUMBERS) if (given.get(name)) wish[name] = Number(given.get(name));
  isFilled = true;
  await call("POST", wish);
  scrollTo(0, 0);
});
form.addEventListener("change", chooseAmount);
byId("claim").addEventListener("click", () => call("POST"));
addEventListener("hashchange", () => location.reload());
call("GET");
setInterval(() => document.hidden || call("GET"), EVERY_MS);
