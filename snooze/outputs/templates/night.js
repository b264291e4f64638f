// Ties the keys, the mouse and the table of events to the review and the viewer. The page reads without it.
"use strict";
(() => {
  const { view } = viewer, body = document.querySelector("#events tbody"), headings = [...document.querySelectorAll("#events th")];
  const rowOf = new Map([...body.querySelectorAll("[data-number]")].map((row) => [Number(row.dataset.number), row]));
  const number = (row, column) => parseFloat(row.cells[column].textContent);
  const WHY = { model: "", arousal: ", from a scored arousal", scorer: ", added by hand", lab: ", from the lab's scoring" };
  let chosen = null;

  // The table

  function updateRows() {
    const shown = new Set();
    for (const rera of review.reras) {
      if (!rowOf.has(rera.id)) {
        const row = body.insertRow();
        for (const _ of headings) row.insertCell();
        Object.assign(row.dataset, { kind: "target_arousal", number: rera.id, arousal: rera.arousal });
        row.cells[3].textContent = "RERA";
        row.cells[4].textContent = rera.peak?.toFixed(3) ?? "";
        rowOf.set(rera.id, row);
      }
      const row = rowOf.get(rera.id), decision = rera.source === "lab" ? "the lab's" : review.isUndecided(rera) ? "" : rera.state;
      const texts = [[0, clock(rera.start)], [1, rera.start.toFixed(1)], [2, (rera.stop - rera.start).toFixed(1)], [headings.length - 1, decision]];
      for (const [column, text] of texts.filter(([place, words]) => row.cells[place].textContent !== words)) {
        row.cells[column].textContent = text;
      }
      row.dataset.review = decision;
      shown.add(rera.id);
    }
    for (const [id, row] of [...rowOf].filter(([one]) => !shown.has(one))) {
      row.remove();
      rowOf.delete(id);
    }
  }

  function filter() {
    const [kind, verdict, arousal] = ["kind", "verdict", "arousal"].map((id) => byId(id).value), rows = [...body.rows];
    for (const row of rows) {
      row.hidden = Boolean(
        (kind && row.dataset.kind !== kind) || (number(row, 4) || 0) < byId("least").valueAsNumber ||
        (arousal && row.dataset.arousal !== arousal) || (verdict && row.cells[5].textContent !== verdict),
      );
    }
    byId("count").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows`;
  }

  function sort() {
    // Clock times go by onset, so that the night does not break at midnight.
    const [place, sign] = view.sorted, column = place || 1, text = (row) => row.cells[column].textContent;
    const order = column === 3 || column > 4
      ? (one, other) => text(one).localeCompare(text(other))
      : (one, other) => (number(one, column) || 0) - (number(other, column) || 0);
    for (const cell of headings) cell.removeAttribute("aria-sort");
    headings[place].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...[...body.rows].sort((one, other) => sign * order(one, other)));
    byId("order").value = place === 4 && sign < 0 ? "peak" : "time";
  }

  // The RERAs in the table's order, without those that a filter hides.
  function queue() {
    const byNumber = new Map(review.reras.map((rera) => [String(rera.id), rera]));
    const isOtherKind = !["", "target_arousal"].includes(byId("kind").value);
    return [...body.rows].filter((row) => row.dataset.number && (isOtherKind || !row.hidden)).map((row) => byNumber.get(row.dataset.number));
  }

  // What is shown

  function show(message = "") {
    updateRows();
    review.remember(chosen, view);
    viewer.draw(review.reras, chosen);
    body.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    rowOf.get(chosen?.id)?.setAttribute("aria-selected", "true");
    const all = queue(), count = (state) => review.reras.filter((rera) => rera.state === state).length;
    byId("candidate").textContent = !chosen ? `${all.length} listed, and none is chosen` : [
      `${all.indexOf(chosen) + 1} of ${all.length}: ${review.isUndecided(chosen) ? "undecided" : chosen.state}${WHY[chosen.source]}`,
      `${clock(chosen.edges[0])}, ${(chosen.edges[1] - chosen.edges[0]).toFixed(1)} s`,
      ...(chosen.peak === null ? [] : [`probability ${chosen.peak.toFixed(2)}`]),
      ...(chosen.arousal ? [chosen.arousal === "yes" ? "ends in a scored arousal" : "no scored arousal"] : []),
    ].join(" \u00b7 ");
    const unsaved = review.isKept ? "not saved yet" : "not saved yet, and this browser cannot keep it";
    byId("reviewed").textContent =
      `${count("accepted")} accepted, ${count("rejected")} rejected, ${count("not reviewed")} undecided${review.isUnsaved ? `; ${unsaved}` : ""}`;
    byId("message").textContent = message;
    byId("group").lastElementChild.textContent = view.group ?? "nothing";
    byId("short").ariaPressed = view.seconds === 30;
    byId("long").ariaPressed = view.seconds === 120;
  }

  // The arousal comes at a RERA's end, so that end is kept in sight.
  function choose(rera) {
    chosen = rera;
    if (rera) view.middle = Math.max((rera.edges[0] + rera.edges[1]) / 2, rera.edges[1] + 10 - view.seconds / 2);
  }

  const isInSight = (rera) => Math.abs((rera.edges[0] + rera.edges[1]) / 2 - view.middle) < (view.seconds + rera.edges[1] - rera.edges[0]) / 2;

  function goTo(second) {
    view.middle = second;
    if (chosen && !isInSight(chosen)) chosen = null;
  }

  function step(direction) {
    const all = queue(), place = all.indexOf(chosen), distance = (rera) => direction * (rera.edges[0] - view.middle);
    const ahead = all.filter((rera) => distance(rera) > 0).sort((one, other) => distance(one) - distance(other));
    choose((place < 0 ? ahead[0] : all[place + direction]) ?? chosen);
  }

  // The actions. One that returns a text has that to tell the scorer.

  const LABS_OWN = "This RERA is in the lab's own scoring, so change it there.";

  function decide(decision) {
    if (!chosen) return "Choose a candidate first.";
    if (!isInSight(chosen)) {
      choose(chosen);
      return "Nothing was decided, since this candidate was out of sight.";
    }
    if (chosen.source === "lab") return LABS_OWN;
    review.decide(chosen, decision);
    const all = queue(), place = all.indexOf(chosen);
    const next = [...all.slice(place + 1), ...all.slice(0, Math.max(place, 0))].find(review.isUndecided);
    choose(next ?? chosen);
    return next ? "" : review.reras.some(review.isUndecided) ? "A filter hides the undecided ones." : "All are decided. Press s to save.";
  }

  function add(edges) {
    chosen = review.add(edges);
    updateRows();
    sort();
    return chosen.source === "lab" ? LABS_OWN : "";
  }

  function zoom(seconds) {
    const follows = chosen && isInSight(chosen);
    view.seconds = seconds;
    if (follows) choose(chosen);
  }

  const gain = (change) => { view.gains[view.group] = (view.gains[view.group] ?? 0) + change; };
  const actions = {
    previous: () => step(-1),
    next: () => step(1),
    accept: () => decide("accepted"),
    reject: () => decide("rejected"),
    insert: () => add([view.middle - 7.5, view.middle + 7.5]),
    undo() {
      const rera = review.undo();
      if (!rera) return "There is nothing to undo.";
      choose(rera);
      if (rera.isGone) chosen = null;
      return "";
    },
    save() {
      review.save();
      return `Saved as ${night.record}.review.csv. Put it beside the recording.`;
    },
    short: () => zoom(30),
    long: () => zoom(120),
    closer: () => zoom(view.seconds / 2),
    wider: () => zoom(view.seconds * 2),
    earlier: () => goTo(view.middle - view.seconds / 2),
    later: () => goTo(view.middle + view.seconds / 2),
    group: () => { view.group = viewer.groups[(viewer.groups.indexOf(view.group) + 1) % viewer.groups.length]; },
    larger: () => gain(1),
    smaller: () => gain(-1),
  };
  const keys = {
    ArrowLeft: "previous", p: "previous", ArrowRight: "next", n: "next", a: "accept", r: "reject", i: "insert", u: "undo",
    s: "save", 1: "short", 2: "long", "+": "closer", "=": "closer", "-": "wider", ",": "earlier", ".": "later",
    g: "group", ArrowUp: "larger", ArrowDown: "smaller",
  };

  function act(action) {
    window.scrollTo(0, 0);
    show(action() || "");
  }

  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", () => act(action));
  document.addEventListener("keydown", (event) => {
    const name = keys[event.key] ?? keys[event.key.toLowerCase()];
    if (!name || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
    // Further down the page these two scroll, and a key that is held must not decide what nobody has seen.
    if (["larger", "smaller"].includes(name) && window.scrollY > window.innerHeight / 2) return;
    event.preventDefault();
    if (!(event.repeat && ["accept", "reject", "insert", "save"].includes(name))) act(actions[name]);
  });

  // The mouse

  const canvas = byId("signals"), xIn = (event) => event.clientX - canvas.getBoundingClientRect().left;
  let drag = null;

  function edgeAt(x) {
    for (const rera of [chosen, ...review.reras].filter((one) => one && one.source !== "lab")) {
      const side = rera.edges.findIndex((edge) => Math.abs(viewer.xOf(edge) - x) < 7);
      if (side >= 0) return { rera, side };
    }
    return null;
  }

  function dragged(event) {
    const second = viewer.secondAt(xIn(event)), { rera, side, fixed } = drag;
    if (!rera) return [Math.min(fixed, second), Math.max(fixed, second)];
    return side ? [fixed, Math.max(second, fixed + 10)] : [Math.min(second, fixed - 10), fixed];
  }

  canvas.addEventListener("pointerdown", (event) => {
    const x = xIn(event), edge = edgeAt(x);
    if (event.button) return;
    if (viewer.isOnSignals(x)) {
      drag = { ...edge, x, fixed: edge ? edge.rera.edges[1 - edge.side] : viewer.secondAt(x) };
      canvas.setPointerCapture(event.pointerId);
      return;
    }
    const group = viewer.rows.find((row) => row.top <= event.offsetY && event.offsetY < row.bottom)?.trace.group;
    if (viewer.groups.includes(group)) act(() => { view.group = group; });
  });
  canvas.addEventListener("pointermove", (event) => {
    canvas.style.cursor = !viewer.isOnSignals(xIn(event)) ? "pointer" : drag?.rera || edgeAt(xIn(event)) ? "ew-resize" : "crosshair";
    if (!drag) return;
    const sketch = { edges: dragged(event), state: "accepted" };
    viewer.draw([...review.reras.filter((rera) => rera !== drag.rera), sketch], sketch);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const { rera, x } = drag, edges = dragged(event), second = viewer.secondAt(x);
    drag = null;
    act(() => {
      if (Math.abs(xIn(event) - x) < (rera ? 2 : 12)) {
        chosen = rera ?? review.reras.find((one) => one.edges[0] <= second && second <= one.edges[1]) ?? chosen;
        return "";
      }
      if (!rera) return add(edges);
      review.move((chosen = rera), edges);
      return "";
    });
  });
  canvas.addEventListener("pointercancel", () => act(() => { drag = null; }));
  byId("whole").addEventListener("click", (event) => act(() => goTo(viewer.secondInWhole(xIn(event)))));
  byId("map").addEventListener("click", (event) => {
    const box = byId("map").getBoundingClientRect(), [left, width] = night.map;
    act(() => goTo((((event.clientX - box.left) / box.width - left) / width) * night.seconds));
  });
  body.addEventListener("click", (event) => {
    const row = event.target.closest("tr"), rera = review.reras.find((one) => String(one.id) === row.dataset.number);
    act(() => (rera ? choose(rera) : goTo(number(row, 1) + Math.min(number(row, 2), view.seconds / 2) / 2)));
  });
  for (const [place, heading] of headings.entries()) {
    heading.addEventListener("click", () => {
      view.sorted = [place, view.sorted[0] === place ? -view.sorted[1] : 1];
      sort();
      show();
    });
  }
  byId("order").addEventListener("change", (event) => {
    view.sorted = event.target.value === "peak" ? [4, -1] : [0, 1];
    event.target.blur();
    sort();
    act(() => choose(queue().find(review.isUndecided) ?? chosen));
  });
  for (const type of ["input", "change"]) byId("filters").addEventListener(type, () => { filter(); show(); });
  window.addEventListener("resize", () => viewer.draw(review.reras, chosen));
  window.addEventListener("beforeunload", (event) => review.isUnsaved && event.preventDefault());
  // The same night may be open in another tab.
  window.addEventListener("storage", () => {
    review.load();
    chosen = review.reras.find((rera) => rera.id === chosen?.id) ?? null;
    updateRows();
    viewer.draw(review.reras, chosen);
  });

  Object.assign(view, { sorted: night.likeliest_first ? [4, -1] : [0, 1] }, review.view);
  history.scrollRestoration = "manual";
  byId("viewer").hidden = byId("filters").hidden = false;
  if (!review.reras.length) byId("kind").value = "";
  updateRows();
  sort();
  filter();
  if (review.view) chosen = review.chosen;
  else choose(queue().find(review.isUndecided) ?? queue()[0] ?? null);
  show();
  document.body.classList.add("live");
})();
