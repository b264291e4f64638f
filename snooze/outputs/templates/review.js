// Accepting and rejecting the listed RERAs. The choices stay in the browser until they are saved as a table.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const rows = [...document.querySelectorAll("#events tr[data-span]")];
  if (!rows.length) return;
  const { key, record, reviewed } = JSON.parse(byId("night").textContent);
  const numbers = (span) => span.split(",").map(Number);

  // A review that Snooze read back, by "onset,duration". Its events may no longer be listed, and are kept.
  const choices = {};
  for (const [decision, spans] of Object.entries(reviewed)) {
    for (const [start, stop] of spans) {
      const listed = rows.find((row) => {
        const [onset, duration] = numbers(row.dataset.span);
        return start <= onset + duration / 2 && onset + duration / 2 < stop;
      });
      choices[listed?.dataset.span ?? `${start.toFixed(3)},${(stop - start).toFixed(3)}`] = decision;
    }
  }
  const storageKey = `snooze-review-${key}`;
  const stored = () => JSON.parse(localStorage.getItem(storageKey)) ?? {};
  let isKept = true;
  try {
    Object.assign(choices, stored());
  } catch {
    isKept = false;
  }

  function show() {
    for (const row of rows) row.dataset.review = row.lastElementChild.textContent = choices[row.dataset.span] ?? "";
    const done = rows.filter((row) => row.dataset.review).length;
    const warning = isKept ? "" : " (this browser cannot keep them, so save before you leave)";
    byId("reviewed").textContent = `${done} of ${rows.length} reviewed${warning}`;
  }

  function decide(decision) {
    const span = document.querySelector("#events tr[aria-selected=true]")?.dataset.span;
    if (!span) return;
    choices[span] = decision;
    try {
      // Read again, since the report may be open in another tab.
      localStorage.setItem(storageKey, JSON.stringify({ ...stored(), [span]: decision }));
    } catch {
      isKept = false;
    }
    show();
    if (decision) byId("next").click();
  }

  function save() {
    const spans = new Set([...rows.map((row) => row.dataset.span), ...Object.keys(choices).filter((one) => choices[one])]);
    const lines = [...spans]
      .sort((one, other) => numbers(one)[0] - numbers(other)[0])
      .map((span) => `${span},listed RERA ${choices[span] || "not reviewed"}\n`);
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["onset,duration,event\n", ...lines], { type: "text/csv" }));
    link.download = `${record}.review.csv`;
    link.click();
  }

  const decisions = { a: ["accept", "accepted"], r: ["reject", "rejected"], u: ["undo", ""] };
  for (const [id, decision] of Object.values(decisions)) byId(id).addEventListener("click", () => decide(decision));
  byId("save").addEventListener("click", save);
  document.addEventListener("keydown", (event) => {
    if (!decisions[event.key] || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
    event.preventDefault();
    decide(decisions[event.key][1]);
  });
  byId("reviewing").hidden = false;
  show();
})();
