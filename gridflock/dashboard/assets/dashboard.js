// Asks for the fleet's state each second and shows it. Each request stands alone, so there is nothing to reconnect.
import { drawChart } from "./chart.js";
import { byId, clock, element, fill, number, setText } from "./dom.js";
import { askForToken, tokenHeader, askForNeeds } from "./orders.js";

const EVERY_MS = 1000;
const PATIENCE_MS = 4000;
const LEAST_WINDOW_S = 60;
const CAUSES = {
  task: "task",
  band: "protective band",
  departure: "departure",
  battery: "battery",
  limit: "station limit",
  charger: "charger or consent",
};
let state, page, evRequests = 0;

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { headers: tokenHeader(), signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 401) await askForToken("This dashboard is private. Whoever started the fleet has its token.");
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function showStatus(problem) {
  document.body.classList.toggle("stale", Boolean(problem));
  setText(byId("status"), problem ? `Stale data: ${problem}.` : "Live", problem ? "warning" : "good");
}

const kilowatts = (value) => number(value, Math.abs(value) < 100 ? 1 : 0, "kW");
const percent = (share) => number(share === null ? null : 100 * share, 0, "%");

function showFigures() {
  const { now, totals } = state;
  document.title = `${state.name} · Gridflock`;
  setText(byId("name"), state.name);
  const speed = state.speed === 1 ? "" : ` at ${state.speed}× speed`;
  setText(byId("about"), `${clock(state.time_s)}${speed} · strategy ${state.strategy}`);
  setText(byId("frequency"), number(now.frequency_hz, 3, "Hz"));
  for (const name of ["ace", "task", "delivered"]) setText(byId(name), kilowatts(now[`${name}_kw`]));
  setText(byId("parked"), number(now.evs));
  const harm = [totals.visits_short, totals.limit_violations];
  setText(byId("harm"), harm.map((count) => number(count)).join(" · "), harm.some(Boolean) ? "bad" : "good");
  byId("standing-down").hidden = !state.standing_down;
  setText(byId("stand-down"), state.standing_down ? "Release" : "Stand down");
}

function showCharts() {
  const { series, decisions, time_s } = state;
  const from_s = Math.max(0, time_s - state.window_s);
  const marks = state.marks.map(([start_s, end_s]) => [start_s, Math.min(end_s ?? time_s, time_s)]);
  const span = { from_s, until_s: Math.max(time_s, from_s + LEAST_WINDOW_S), marks };
  const measured = (key) => ({ time_s: series.time_s, values: series[key], gap_s: 1, color: "--line" });
  const decided = (key, color) => ({ time_s: decisions.time_s, values: decisions[key], gap_s: state.lifetime_s, color });
  const regulation = [{ ...decided("task_kw", "--task"), steps: true }, measured("delivered_kw")];
  const band = { ...decided("room_down_kw", "--band"), lows: decisions.room_up_kw.map((kw) => -kw) };
  drawChart(byId("frequency-chart"), span, [measured("frequency_hz")], state.nominal_hz, 0.02);
  drawChart(byId("ace-chart"), span, [measured("ace_kw")], 0, 2);
  drawChart(byId("task-chart"), span, regulation, 0, 2);
  drawChart(byId("band-chart"), span, [band, ...regulation], 0, 2);
}

function showFaults() {
  byId("faults").disabled = !state.faults_allowed;
  byId("faults-off").hidden = state.faults_allowed;
  byId("load").hidden = state.step_kw === null;
  byId("load").elements.step_kw.defaultValue = state.step_kw ?? "";
  fill(byId("fault-list"), state.faults.slice(0, 20), () => element("li"), (item, fault) => {
    const { kind, from_s, until_s, injected, ...keys } = fault;
    const what = [kind, ...Object.entries(keys).map((pair) => pair.join("="))].join(", ");
    const ends = until_s === undefined ? "without end" : `${number(until_s - state.time_s, 0, "s")} left`;
    const when = from_s > state.time_s ? `from ${clock(from_s)}` : ends;
    setText(item, `${what}: ${when}${injected ? "" : " (in the scenario)"}`);
  });
}

const row = (...classNames) => element("tr", "", ...classNames.map((className) => element("td", className)));

function showAgents() {
  const { agents, agents_in_all } = state;
  const troubled = (agent) => !["ok", "standby"].includes(agent.status);
  const cut = agents.length < agents_in_all ? `; ${number(agents.length)} shown, those in trouble among them` : "";
  const sum = (key) => agents.reduce((total, agent) => total + agent[key], 0);
  const ofEvs = (all, unwell) => `${number(all)} EV agent${all === 1 ? "" : "s"}${unwell ? `, ${number(unwell)} in trouble` : ""}`;
  const evs = sum("members") ? `; ${ofEvs(sum("members"), sum("members_unwell"))}` : "";
  setText(byId("agent-count"), `${number(agents_in_all - agents.filter(troubled).length)} of ${number(agents_in_all)} healthy${cut}${evs}`);
  const make = () => row("", "wide", "", "number", "number wide", "number wide", "number wide");
  fill(byId("agents"), agents, make, ({ cells }, agent) => {
    const own = agent.alarm ? `${agent.status}: ${agent.alarm}` : agent.status;
    const health = agent.members ? `${own}; ${ofEvs(agent.members, agent.members_unwell)}` : own;
    const counts = [agent.received, agent.dropped, agent.rejected].map((count) => number(count));
    const texts = [`${agent.depth ? "└ " : ""}${agent.name}`, agent.role, health, percent(agent.loss), ...counts];
    texts.forEach((text, index) => setText(cells[index], text));
    cells[0].style.textIndent = `${1.1 * Math.max(0, agent.depth - 1)}em`;
    cells[2].className = troubled(agent) ? "bad" : "good";
    cells[3].classList.toggle("bad", agent.loss > 0);
  });
}

function showAlarms() {
  fill(byId("alarms"), state.alarms.filter(({ agent }) => agent.startsWith("fleet/")), () => element("p"),
    (line, { alarm }) => setText(line, `Alarm: ${alarm}.`, "warning"));
}

function showStations() {
  for (const select of [byId("station"), byId("cut").elements.station]) {
    fill(select, state.stations, () => element("option"), (option, name) => {
      if (option.value !== name) option.value = option.textContent = name;
    });
  }
}

function makeEvRow() {
  const made = row("", "soc", "number", "number", "number", "wide", "", "");
  const [bar, button] = [element("progress"), element("button", "", "Set needs")];
  bar.ariaHidden = "true";
  made.cells[1].append(bar, element("span"));
  made.cells[7].append(button);
  button.addEventListener("click", () => askForNeeds(page.station, page.evs[made.sectionRowIndex]));
  return made;
}

function showEv({ cells }, ev) {
  const [bar, soc] = cells[1].children;
  const known = (text) => (ev.ev ? text : "");
  const estimate = (text) => known(`${ev.estimated ? "≈\u00a0" : ""}${text}`);
  setText(cells[0], page.real ? `${ev.charger}: ${ev.ev ?? "free"}` : ev.ev);
  [bar.value, bar.hidden] = [ev.soc ?? 0, !ev.ev || ev.soc_known === false];
  setText(soc, ev.soc_known === false ? "unknown" : estimate(percent(ev.soc ?? null)));
  setText(cells[2], estimate(percent(ev.soc_target ?? null)));
  setText(cells[3], estimate(clock(ev.departure_s - state.time_s)));
  setText(cells[4], known(number(ev.power_kw, 1)));
  setText(cells[5], known(`${ev.goal}, ${ev.two_way ? "two-way" : "one-way"}`));
  const out = ev.ev ? `Out of the reserve: ${ev.note ?? "it has no command"}` : (ev.note ?? "");
  const cause = [CAUSES[ev.cause], ev.note].filter(Boolean).join("; ");
  const trouble = ev.agent && ev.agent !== "ok" ? `Its agent: ${ev.agent}. ` : "";
  setText(cells[6], trouble + (ev.following ? cause : out), !trouble && (ev.following || !ev.ev) ? "" : "bad");
  cells[7].hidden = !page.real;
  cells[7].firstChild.hidden = !ev.ev;
  cells[7].firstChild.ariaLabel = `Set needs at ${ev.charger}`;
}

async function loadEvs(offset) {
  if (!state.stations.length) return;
  const request = ++evRequests;
  const query = new URLSearchParams({ station: byId("station").value, find: byId("find").value, offset });
  if (page) page.offset = offset;
  const answer = await get(`evs?${query}`);
  if (request !== evRequests) return;
  page = answer;
  const end = page.offset + page.evs.length;
  setText(byId("ev-count"), page.total ? `${number(page.offset + 1)}–${number(end)} of ${number(page.total)}` : "none");
  // Not `disabled`, which would take the focus from a keyboard's user at the last page.
  byId("previous").ariaDisabled = page.offset === 0;
  byId("next").ariaDisabled = end >= page.total;
  byId("evs-stale").hidden = !page.stale;
  byId("needs-column").hidden = !page.real;
  byId("estimates").hidden = !page.evs.some((ev) => ev.estimated);
  fill(byId("evs"), page.evs, makeEvRow, showEv);
}

async function refresh() {
  try {
    if (!document.hidden) {
      state = await get("state");
      for (const show of [showFigures, showAlarms, showCharts, showFaults, showAgents, showStations]) show();
      await loadEvs(page?.offset ?? 0);
      showStatus(state.stale);
    }
  } catch {
    showStatus("the dashboard cannot be reached. Trying again");
  }
  setTimeout(refresh, EVERY_MS);
}

// If this fails, so does the next refresh, which says so.
const turnTo = (offset) => page && loadEvs(Math.max(0, offset())).catch(() => {});
for (const id of ["station", "find"]) byId(id).addEventListener("input", () => turnTo(() => 0));
byId("previous").addEventListener("click", () => turnTo(() => page.offset - page.page_rows));
byId("next").addEventListener("click", () => turnTo(() => page.offset + page.page_rows));
addEventListener("resize", () => state && showCharts());
refresh();
