// Polls the counter, and keeps the last state on show when the counter is gone.

import { drawCurve, drawTimeline } from "./charts.js";
import { showGraph } from "./graph.js";
import { NOTHING, brief, byId, bytes, count, element, fill, number, setText, sum } from "./parts.js";
import { kindOf, showTasks } from "./tasks.js";

const POLL_MILLISECONDS = 500;
const RETRY_MILLISECONDS = 2000;
const TIMEOUT_MILLISECONDS = 10000;
const SHORT_COLUMN_ROWS = 14;
const SHOWN_CHANGES = 4;
const FINAL_STATES = ["complete", "interrupted", "failed", "stopped"];
const LAST_KNOWN = "These are the last figures that it gave.";
const STATES = {
  waiting: ["Waiting", "The run starts when the whole team has joined."],
  running: ["Running", ""],
  stalled: ["Stalled", "Rounds are not advancing. Look at the agents and the recent faults below."],
  complete: ["Complete", ""],
  interrupted: ["Interrupted", "The run was stopped before its last round."],
  failed: ["Failed", "The run could not go on. The world's terminal and summary.json say why."],
  silent: ["World silent", `The counter has lost touch with the world. ${LAST_KNOWN}`],
  stopped: ["Counter stopped", `The counter left before the end of the run. ${LAST_KNOWN}`],
  lost: ["Connection lost", `The counter does not answer, and this page keeps trying. ${LAST_KNOWN}`],
};

// Tells this page from others, so that a counter about to exit knows whom it still owes the end.
const viewer = Math.random().toString(36).slice(2);
let latest = { state: "waiting", run: null };

async function poll() {
  const began = performance.now();
  let pause = POLL_MILLISECONDS;
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MILLISECONDS);
    const response = await fetch(`state.json?viewer=${viewer}`, { signal });
    latest = await response.json();
  } catch {
    if (!FINAL_STATES.includes(latest.state)) latest.state = "lost";
  }
  // Even after the end it asks now and then, and so finds the next run at this address.
  if (FINAL_STATES.includes(latest.state)) pause = RETRY_MILLISECONDS;
  setTimeout(poll, Math.max(pause - (performance.now() - began), POLL_MILLISECONDS / 2));
  show();
}

function show() {
  const { state, ready, run } = latest;
  const [label, text] = STATES[state];
  const notice = state === "silent" ? `${text} ${aboutRounds(ready, run)}`.trim() : text;
  document.body.dataset.state = state;
  document.title = `${label} · tac`;
  setText(byId("state"), label);
  setText(byId("notice"), run ? notice : notice.replace(LAST_KNOWN, ""));
  byId("notice").hidden = !notice;
  byId("run").hidden = !run;
  setText(byId("what"), run ? describe(run) : "");
  if (!run) return;
  for (const part of [showFigures, showTasks, showAgents, showMembers, showGraph, showFaults, showTraffic, showCharts]) {
    part(run);
  }
}

function aboutRounds(ready, run) {
  if (!ready) return "Rounds are not advancing, as far as the counter can see.";
  return run.clock === "agents" ? "The agents play on by their own timers." : "";
}

function describe(run) {
  const size = `${count(run.agents.length, "agent")} · ${count(run.tasks.length, "task")}`;
  return `${run.policy} · ${size} · seed ${run.seed}`;
}

function showFigures(run) {
  const known = run.regret !== null;
  const syncs = sum(Object.values(run.syncs));
  const protocol = run.traffic[run.protocol_class];
  const texts = {
    rounds: number(run.rounds),
    planned: `of ${number(run.rounds_planned)}`,
    "score-label": known ? "Regret" : "Reward",
    score: brief(known ? run.regret : run.reward, 1e9),
    "score-aside": known ? `reward ${brief(run.reward, 1e9)}` : "regret is unknown in this world",
    syncs: number(syncs),
    "syncs-aside": syncs && run.rounds ? `one in ${number(run.rounds / syncs)} rounds` : "none",
    "wire-label": run.protocol_class === "belief" ? "Beliefs on the wire" : "Orders and reports",
    wire: bytes(protocol.wire_bytes),
    "wire-aside": `in ${count(protocol.messages, "message")}`,
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  byId("progress").value = run.rounds / run.rounds_planned;
}

function showAgents(run) {
  const census = ["playing", "waiting", "absent"]
    .map((word) => [run.agents.filter(({ health }) => health === word).length, word])
    .filter(([amount]) => amount);
  setText(byId("census"), census.map((pair) => pair.join(" ")).join(", "));
  const agents = run.agents.map(({ health, task }, agent) => {
    const doing = health === "playing" ? (run.tasks[task]?.name ?? "idle") : health;
    const kind = kindOf(agent, run.kinds);
    return [health, kind ? `${kind}: ${doing}` : doing];
  });
  fill(byId("agents"), agents, () =>
    agents.map(([health, doing], agent) => {
      const item = element("li", health, element("span", "badge", `${agent}`), element("bdi", "", doing));
      item.title = `Agent ${agent}: ${doing}`;
      return item;
    }),
  );
}

function showMembers(run) {
  const troubled = (run.members ?? []).filter(({ status }) => status !== "ok");
  fill(byId("members"), troubled, () =>
    troubled.map(({ agent, status, since, evidence }) => {
      const finding = `Agent ${agent} has been ${status} since round ${number(since)}`;
      return element("li", "fault", element("span", "aside", finding), element("bdi", "", evidence));
    }),
  );
}

function showFaults(run) {
  // They go to the shorter column, so that a large team does not push them out of sight.
  const column = byId(run.tasks.length + run.agents.length / 5 > SHORT_COLUMN_ROWS ? "right" : "left");
  const section = byId("faults").parentNode;
  if (section.parentNode !== column) column.append(section);
  fill(byId("faults"), run.faults, (faults) => {
    const items = faults.map(({ round, detail }) =>
      element("li", "fault", element("span", "aside", `Round ${number(round)}`), detail),
    );
    return items.length ? items.reverse() : [element("li", "aside", "None.")];
  });
}

function showTraffic(run) {
  const counted = Object.entries(run.traffic).filter(([name]) => name !== "telemetry");
  const bars = [
    [`Measured ${run.protocol_class} messages`, run.traffic[run.protocol_class].messages, "measured"],
    ["Unicast model", run.cost.unicast, "model"],
    ["Broadcast model", run.cost.broadcast, "model"],
    ["Measured, with clock and control", sum(counted.map(([, each]) => each.messages)), "measured"],
  ];
  if (run.protocol_class === "belief") {
    bars.push(["C-TAC, by the unicast model", 2 * run.agents.length * run.rounds, "baseline"]);
  }
  const longest = Math.max(1, ...bars.map(([, amount]) => amount));
  fill(byId("model"), bars, () =>
    bars.flatMap(([label, amount, kind]) => {
      const bar = element("i", `bar ${kind}`);
      bar.style.width = `${(100 * amount) / longest}%`;
      return [element("span", "", label), bar, element("span", `number ${kind}`, number(amount))];
    }),
  );

  const classes = Object.entries(run.traffic).filter(([, totals]) => totals.messages);
  const total = (field) => sum(classes.map(([, totals]) => totals[field]));
  const rows = classes.map(([name, { messages, payload_bytes, wire_bytes }]) => [
    name,
    number(messages),
    bytes(payload_bytes),
    bytes(wire_bytes),
  ]);
  if (total("relay_messages")) {
    rows.push(["relay hop", number(total("relay_messages")), NOTHING, bytes(total("relay_wire_bytes"))]);
  }
  rows.push(["set-up", NOTHING, NOTHING, bytes(run.traffic_setup.wire_bytes)]);
  fill(byId("traffic").tBodies[0], rows, () =>
    rows.map((row) => element("tr", "", ...row.map((text, i) => element("td", i ? "number" : "", text)))),
  );
  fill(byId("mismatches"), run.mismatches, (texts) =>
    texts.map((text) => element("li", "fault", `Mismatch: ${text}.`)),
  );
}

function showCharts(run) {
  const known = run.regret !== null;
  setText(byId("curve-title"), `${known ? "Regret" : "Reward"} over rounds`);
  drawCurve(byId("curve"), run, known ? run.history.regret : run.history.reward);
  fill(byId("changes"), run.changes.slice(-SHOWN_CHANGES), (changes) =>
    changes.map(({ round, task, followed_round: followed }) => {
      const name = element("bdi", "", run.tasks[task]?.name ?? "");
      const fate = followed === null ? "not followed so far" : `followed from round ${number(followed)}`;
      return element("li", "aside", `Round ${number(round)}: `, name, ` changed; ${fate}.`);
    }),
  );
  const talks = Object.keys(run.syncs).length > 0;
  byId("no-syncs").hidden = talks;
  byId("timeline").toggleAttribute("hidden", !talks);
  if (talks) drawTimeline(byId("timeline"), run);
}

byId("filter").addEventListener("input", show);
window.addEventListener("resize", show);
poll();
