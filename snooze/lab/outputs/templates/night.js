// Ties the keys, the mouse and the table of events to the review and the viewer. The page reads without it.
"use strict";
(() => {
  const { view } = viewer, body = document.querySelector("#events tbody"), headings = [...document.querySelectorAll("#events th")];
  const rowOf = new Map([...body.querySelectorAll("[data-number]")].map((row) => [night.reras[row.dataset.number].key, row]));
  const number = (row, column) => parseFloat(row.cells[column].textContent);
  const WHY = { model: "", arousal: ", from a scored arousal", scorer: ", added by hand", lab: ", from the lab's scoring" };
  let chosen = null;
  let pointer = null; // where it is over the signals, in pixels

  // The table

  function decisionInWords(rera) {
    if (rera.source === "lab") return "scored";
    if (rera.state === "disputed") return `disputed: ${rera.scorer}`;
    return rera.state === decisions.UNDECIDED ? "undecided" : rera.state;
  }

  function whose(rera) {
    if (rera.source === "lab" || rera.scorer === "the lab") return "the lab";
    if (rera.state === decisions.UNDECIDED) return rera.source === "arousal" ? "a scored arousal" : night.finder;
    return rera.scorer && rera.state !== "disputed" ? `scorer ${rera.scorer}` : "the review";
  }

  function updateRows() {
    for (const rera of review.reras) {
      if (!rowOf.has(rera.key)) {
        const row = body.insertRow();
        for (const _ of headings) row.insertCell();
        Object.assign(row.dataset, { kind: "target_arousal", number: "", arousal: rera.arousal });
        row.cells[3].textContent = "RERA";
        row.cells[4].textContent = rera.peak?.toFixed(3) ?? "";
        rowOf.set(rera.key, row);
      }
      const row = rowOf.get(rera.key), [start, stop] = rera.edges;
      const decision = [decisionInWords(rera), rera.remark].filter(Boolean).join(", but ");
      const texts = [[0, clock(start)], [1, start.toFixed(1)], [2, (stop - start).toFixed(1)], [headings.length - 2, whose(rera)], [headings.length - 1, decision]];
      for (const [column, text] of texts.filter(([place, words]) => row.cells[place].textContent !== words)) {
        row.cells[column].textContent = text;
      }
      Object.assign(row.dataset, { review: rera.state, key: rera.key });
    }
    const shown = new Set(review.reras.map((rera) => rera.key));
    for (const [key, row] of [...rowOf].filter(([one]) => !shown.has(one))) {
      row.remove();
      rowOf.delete(key);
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
    byId("count").textContent = `${rows.filter((row) => !row.hidden).length} of ${counted(rows.length, "row")}`;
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
    const byKey = new Map(review.reras.map((rera) => [rera.key, rera]));
    const isOtherKind = !["", "target_arousal"].includes(byId("kind").value);
    return [...body.rows].filter((row) => byKey.has(row.dataset.key) && (isOtherKind || !row.hidden)).map((row) => byKey.get(row.dataset.key));
  }

  // What is shown

  function show(message = "") {
    chosen = review.find(chosen?.key);
    updateRows();
    review.remember(chosen, view);
    viewer.draw(review.reras, chosen);
    body.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    rowOf.get(chosen?.key)?.setAttribute("aria-selected", "true");
    const all = queue(), count = (state) => review.reras.filter((rera) => rera.state === state).length;
    byId("candidate").textContent = !chosen ? `${all.length} listed, and none is chosen` : [
      `${all.indexOf(chosen) + 1} of ${all.length}: ${decisionInWords(chosen)}${WHY[chosen.source]}${chosen.remark ? `, but ${chosen.remark}` : ""}`,
      `${clock(chosen.edges[0])}, ${(chosen.edges[1] - chosen.edges[0]).toFixed(1)} s`,
      ...(chosen.peak === null ? [] : [`probability ${chosen.peak.toFixed(2)}`]),
      ...(chosen.arousal ? [chosen.arousal === "yes" ? "ends in a scored arousal" : "no scored arousal"] : []),
    ].join(" \u00b7 ");
    const unsaved = review.isKept ? "not saved yet" : "not saved yet, and this browser cannot keep it";
    byId("reviewed").textContent =
      `${count("accepted")} accepted, ${count("rejected")} rejected, ${count("not reviewed")} undecided${count("disputed") ? `, ${count("disputed")} disputed` : ""}${review.isUnsaved ? `; ${unsaved}` : ""}`;
    byId("message").textContent = message;
    byId("outdated").hidden = !review.isBeyondFigures;
    byId("invert").ariaPressed = Boolean(view.isInverted);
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
    const refusal = whyNotChanged();
    if (refusal) return refusal;
    const place = queue().indexOf(chosen), isLengthened = chosen.is_lengthened;
    const decided = review.decide(chosen, decision);
    const all = queue();
    const next = [...all.slice(Math.max(place, 0)), ...all].find(review.isUndecided);
    choose(next ?? decided);
    const ending = review.reras.some(review.isUndecided) ? "A filter hides the undecided ones." : "All are decided. Press s to save.";
    return `${caution(decided && { ...decided, is_lengthened: isLengthened })} ${next ? "" : ending}`.trim();
  }

  function whyNotChanged() {
    if (!chosen) return "Choose a candidate first.";
    if (chosen.source === "lab") return LABS_OWN;
    if (isInSight(chosen)) return "";
    choose(chosen);
    return "Nothing was decided, since this candidate was out of sight.";
  }

  // What keeps a RERA from counting, told at once and not only when the night is predicted again.
  function caution(rera, drawn = rera?.edges) {
    if (rera?.state !== "accepted") return "";
    const stages = night.stages.filter((stage) => decisions.overlap(stage, rera.edges) > 0);
    const apnea = night.scored.find((event) => event[2].endsWith("pnea") && decisions.mostlyOverlap(event, rera.edges));
    const words = [];
    if (drawn[1] - drawn[0] < review.SHORTEST - 0.01 || rera.is_lengthened) words.push("was lengthened to 10 s");
    if (night.stages.length && !stages.length) words.push("lies in unstaged time, where it does not count");
    if (stages.length && stages.every((stage) => stage[2] === "W")) words.push("lies in wake, where it does not count");
    if (apnea) words.push(`lies on a scored ${apnea[2]}, and counts only as that`);
    return words.length ? `The RERA at ${clock(rera.edges[0])} ${words.join(" and ")}.` : "";
  }

  function reordered(rera) {
    chosen = rera;
    updateRows();
    sort();
    filter();
  }

  function move(rera, edges) {
    reordered(review.move(rera, edges));
    return caution(chosen, edges);
  }

  // Drawing over a listed RERA gives that one new edges, so that it is not counted twice.
  function draw(edges) {
    const under = review.under(edges);
    if (under) return under.source === "lab" ? LABS_OWN : move(under, edges);
    reordered(review.add(edges));
    return caution(chosen, edges);
  }

  // At the pointer, or else at the free place that is nearest to the middle.
  function insert() {
    const around = (second) => [second - 7.5, second + 7.5];
    const isFree = (edges) => edges[0] >= 0 && edges[1] <= night.seconds && review.reras.every((one) => decisions.overlap(one.edges, edges) <= 0);
    const aim = pointer === null ? view.middle : viewer.secondAt(pointer);
    for (let shift = 0; shift < view.seconds / 2; shift++) {
      const edges = [around(aim + shift), around(aim - shift)].find(isFree);
      if (edges) return draw(edges);
    }
    return "There is no room for another RERA here.";
  }

  function nudge(side, seconds) {
    const refusal = whyNotChanged();
    if (refusal) return refusal;
    if (chosen.state !== "accepted") return "Accept this RERA before you move its edges with the keys.";
    const edges = chosen.edges.with(side, chosen.edges[side] + seconds);
    return edges[1] - edges[0] < review.SHORTEST ? "A RERA lasts at least 10 s." : move(chosen, edges);
  }

  // At the pointer, or else at a scored arousal, or else in the middle.
  function split() {
    const refusal = whyNotChanged();
    if (refusal) return refusal;
    const [start, stop] = chosen.edges;
    const arousals = night.scored.filter((event) => event[2] === "arousal").map((event) => event[0]);
    const cuts = [...(pointer === null ? [] : [viewer.secondAt(pointer)]), ...arousals, (start + stop) / 2];
    const cut = cuts.find((second) => Math.min(second - start, stop - second) >= review.SHORTEST);
    if (cut === undefined) return "It is too short to hold two RERAs of 10 s.";
    reordered(review.split(chosen, cut));
    return "";
  }

  function replayed(changes, what) {
    if (!changes) return `There is nothing to ${what}.`;
    choose(changes[0]);
    reordered(changes.map((one) => review.find(one.key)).find(Boolean) ?? null);
    return "";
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
    insert,
    split,
    undo: () => replayed(review.undo(), "undo"),
    redo: () => replayed(review.redo(), "redo"),
    startEarlier: () => nudge(0, -1),
    startLater: () => nudge(0, 1),
    endEarlier: () => nudge(1, -1),
    endLater: () => nudge(1, 1),
    open: () => byId("file").click(),
    save() {
      review.save();
      const unnamed = review.initials ? "" : " It has no initials; type yours and save again.";
      return `Saved as ${night.record}.review.csv. Put it beside the recording or the report.${unnamed}`;
    },
    invert: () => { view.isInverted = !view.isInverted; },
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
    g: "group", ArrowUp: "larger", ArrowDown: "smaller", y: "redo", x: "split", v: "invert", o: "open",
    h: "startEarlier", j: "startLater", k: "endEarlier", l: "endLater",
  };
  const controlKeys = { z: "undo", y: "redo", s: "save", o: "open" };

  function act(action) {
    window.scrollTo(0, 0);
    show(action() || "");
  }

  function actionOf(event) {
    const key = event.key.toLowerCase();
    if (event.altKey) return null;
    if (event.ctrlKey || event.metaKey) return key === "z" && event.shiftKey ? "redo" : controlKeys[key];
    return keys[event.key] ?? keys[key];
  }

  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", () => act(action));
  document.addEventListener("keydown", (event) => {
    const name = actionOf(event);
    const isTyping = event.target.matches("select, input:not([type=checkbox])");
    if (isTyping && ["Enter", "Escape"].includes(event.key)) event.target.blur();
    if (!name || (isTyping && !(name === "save" && (event.ctrlKey || event.metaKey)))) return;
    // Further down the page these two scroll, and a key that is held must not decide what nobody has seen.
    if (["larger", "smaller"].includes(name) && window.scrollY > window.innerHeight / 2) return;
    event.preventDefault();
    if (isTyping) event.target.blur();
    if (event.repeat && ["accept", "reject", "insert", "split", "save"].includes(name)) return;
    const isDecision = ["accept", "reject", "insert", "split"].includes(name);
    const isViewerHidden = window.scrollY > window.innerHeight / 2;
    act(isDecision && isViewerHidden ? () => "Nothing was decided, since the signals were out of sight." : actions[name]);
  });
  byId("initials").addEventListener("change", (event) => act(() => {
    review.initials = event.target.value;
    event.target.value = review.initials;
  }));
  byId("file").addEventListener("change", async (event) => {
    const told = [];
    for (const file of [...event.target.files]) {
      try {
        told.push(`${file.name} added ${counted(review.open(await file.text()), "decision")}.`);
      } catch (error) {
        told.push(`${file.name} was not opened, since ${error.message}.`);
      }
    }
    event.target.value = "";
    reordered(chosen);
    show(told.join(" "));
  });

  // The mouse

  const canvas = byId("signals"), xIn = (event) => event.clientX - canvas.getBoundingClientRect().left;
  const SHORTEST_DRAG = 12; // in pixels, since less is a slip of the hand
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
    pointer = viewer.isOnSignals(xIn(event)) ? xIn(event) : null;
    if (!drag) return;
    const sketch = { edges: dragged(event), state: "accepted" };
    viewer.draw([...review.reras.filter((rera) => rera !== drag.rera), sketch], sketch);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const { rera, x } = drag, edges = dragged(event), second = viewer.secondAt(x);
    drag = null;
    act(() => {
      if (Math.abs(xIn(event) - x) < SHORTEST_DRAG) {
        chosen = rera ?? review.reras.find((one) => one.edges[0] <= second && second <= one.edges[1]) ?? chosen;
        return "";
      }
      if ((rera ?? review.under(edges))?.state === "rejected") return "This candidate was rejected. Accept it before you move it.";
      const isHeldBack = rera && !edges.includes(viewer.secondAt(xIn(event)));
      return rera ? `${move(rera, edges)} ${isHeldBack ? "It was lengthened to 10 s." : ""}` : draw(edges);
    });
  });
  canvas.addEventListener("pointerleave", () => { pointer = null; });
  canvas.addEventListener("pointercancel", () => act(() => { drag = null; }));
  byId("whole").addEventListener("click", (event) => act(() => goTo(viewer.secondInWhole(xIn(event)))));
  byId("map").addEventListener("click", (event) => {
    const box = byId("map").getBoundingClientRect(), [left, width] = night.map;
    act(() => goTo((((event.clientX - box.left) / box.width - left) / width) * night.seconds));
  });
  body.addEventListener("click", (event) => {
    const row = event.target.closest("tr"), rera = review.find(row.dataset.key);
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
  window.addEventListener("storage", (event) => {
    if (event.key?.endsWith("-place")) return;
    review.load();
    reordered(chosen);
    show();
  });
  // A filter is for the screen. The printed table is whole, and in order of time.
  let sortedOnScreen = null;
  window.addEventListener("beforeprint", () => {
    [sortedOnScreen, view.sorted] = [view.sorted, [0, 1]];
    sort();
  });
  window.addEventListener("afterprint", () => {
    view.sorted = sortedOnScreen;
    sort();
  });

  Object.assign(view, { sorted: night.likeliest_first ? [4, -1] : [0, 1] }, review.place.view);
  for (const box of document.querySelectorAll("#rows input")) {
    box.checked = !view.hidden.includes(box.value);
    box.addEventListener("change", () => act(() => {
      view.hidden = [...document.querySelectorAll("#rows input:not(:checked)")].map((one) => one.value);
    }));
  }
  history.scrollRestoration = "manual";
  byId("viewer").hidden = byId("filters").hidden = false;
  byId("initials").value = review.initials;
  if (!review.reras.length) byId("kind").value = "";
  reordered(null);
  if (review.place.view) chosen = review.find(review.place.chosen);
  else choose(queue().find(review.isUndecided) ?? queue()[0] ?? null);
  show();
  document.body.classList.add("live");
})();
