// Ties the keys, the mouse and the table of events to the review and the viewer. The page reads without it.
"use strict";
const page = (() => {
  const { view } = viewer, body = document.querySelector("#events tbody"), headings = [...document.querySelectorAll("#events th")];
  const rowOf = new Map([...body.querySelectorAll("[data-number]")].map((row) => [night.reras[row.dataset.number].key, row]));
  const number = (row, column) => parseFloat(row.cells[column].textContent);
  const WHY = { model: "", arousal: ", from a scored arousal", scorer: ", added by hand", lab: ", from the lab's scoring" };
  const { told } = review;
  let state = storage.open();
  let inTable = null; // the list of RERAs that the table shows
  let pointer = null; // where it is over the signals, in pixels
  const reras = () => review.reras(state);
  const chosen = () => review.find(state, state.chosen);

  // The table

  function decisionInWords(rera) {
    if (rera.source === "lab") return "scored";
    if (rera.state === "disputed") return `disputed: ${rera.scorer}`;
    return rera.state === decisions.UNDECIDED ? "undecided" : rera.state;
  }

  function remark(rera) {
    if (rera.difference) return `, but ${rera.difference}`;
    if (rera.state === "accepted" && decisions.cover(night.apneas, rera.edges, 1 / 2)) return ", but on an apnea or a hypopnea";
    const isOutside = night.sleep?.every((span) => decisions.shared(span, rera.edges) <= 0);
    return isOutside && rera.state !== "rejected" ? ", but outside sleep" : "";
  }

  function whose(rera) {
    if (rera.source === "lab" || rera.scorer === "the lab") return "the lab";
    if (rera.state === decisions.UNDECIDED) return rera.source === "arousal" ? "a scored arousal" : night.finder;
    return rera.scorer && rera.state !== "disputed" ? `scorer ${rera.scorer}` : "the review";
  }

  function updateRows() {
    if (inTable === reras()) return;
    inTable = reras();
    for (const rera of inTable) {
      if (!rowOf.has(rera.key)) {
        const row = body.insertRow();
        for (const _ of headings) row.insertCell();
        Object.assign(row.dataset, { kind: "target_arousal", number: "", arousal: rera.arousal });
        row.cells[3].textContent = "RERA";
        row.cells[4].textContent = rera.peak?.toFixed(3) ?? "";
        rowOf.set(rera.key, row);
      }
      const row = rowOf.get(rera.key), [start, stop] = rera.edges;
      const decision = decisionInWords(rera) + remark(rera);
      const texts = [[0, clock(start)], [1, start.toFixed(1)], [2, (stop - start).toFixed(1)], [headings.length - 2, whose(rera)], [headings.length - 1, decision]];
      for (const [column, text] of texts.filter(([place, words]) => row.cells[place].textContent !== words)) {
        row.cells[column].textContent = text;
      }
      Object.assign(row.dataset, { review: rera.state, remark: remark(rera), key: rera.key });
    }
    const shown = new Set(inTable.map((rera) => rera.key));
    for (const [key, row] of [...rowOf].filter(([one]) => !shown.has(one))) {
      row.remove();
      rowOf.delete(key);
    }
    sort();
    filter();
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
    updateRows();
    const byKey = new Map(reras().map((rera) => [rera.key, rera]));
    const isOtherKind = !["", "target_arousal"].includes(byId("kind").value);
    return [...body.rows].filter((row) => byKey.has(row.dataset.key) && (isOtherKind || !row.hidden)).map((row) => byKey.get(row.dataset.key));
  }

  // What is shown

  function aboutChosen() {
    const all = queue(), rera = chosen();
    if (!rera) return `${all.length} listed, and none is chosen`;
    const by = rera.scorer && ["accepted", "rejected"].includes(rera.state) ? ` by ${rera.scorer}` : "";
    return [
      `${all.indexOf(rera) + 1} of ${all.length}: ${decisionInWords(rera)}${by}${WHY[rera.source]}${remark(rera)}`,
      `${clock(rera.edges[0])}, ${(rera.edges[1] - rera.edges[0]).toFixed(1)} s`,
      ...(rera.peak === null ? [] : [`probability ${rera.peak.toFixed(2)}`]),
      ...(rera.arousal ? [rera.arousal === "yes" ? "ends in a scored arousal" : "no scored arousal"] : []),
    ].join(" \u00b7 ");
  }

  function counts() {
    const count = (decision) => reras().filter((rera) => rera.state === decision && rera.source !== "lab").length;
    const further = [
      [count("disputed"), "disputed"],
      [reras().filter((rera) => rera.difference).length, "unlike the lab's scoring"],
      [reras().filter((rera) => rera.source === "lab").length, "of the lab's"],
    ].filter(([many]) => many);
    const all = [[count("accepted"), "accepted"], [count("rejected"), "rejected"], [count(decisions.UNDECIDED), "undecided"], ...further];
    const unsaved = storage.works() ? "; not saved yet" : "; not saved yet, and this browser cannot keep it";
    return all.map((one) => one.join(" ")).join(", ") + (review.isUnsaved(state) ? unsaved : "");
  }

  function show() {
    const rera = chosen(), unsigned = review.othersUnsigned(state).length;
    byId("candidate").textContent = aboutChosen();
    byId("reviewed").textContent = counts();
    byId("message").textContent = state.message;
    body.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    rowOf.get(rera?.key)?.setAttribute("aria-selected", "true");
    byId("who").hidden = Boolean(state.initials);
    byId("claim").hidden = !unsigned || Boolean(night.scorer);
    byId("claim").textContent = `Sign ${counted(unsigned, "earlier unsigned decision")} as mine`;
    byId("take").hidden = !rera?.versions.length;
    byId("take").lastElementChild.textContent = rera?.versions[0]?.whose ?? "";
    byId("outdated").hidden = !review.isBeyondFigures(state);
    byId("invert").ariaPressed = Boolean(view.isInverted);
    byId("group").lastElementChild.textContent = view.group ?? "nothing";
    byId("short").ariaPressed = view.seconds === 30;
    byId("long").ariaPressed = view.seconds === 120;
    viewer.draw(reras(), rera);
    storage.place({ chosen: state.chosen, view });
  }

  // The actions. Each returns the next state, or nothing if it only changes the view.

  // The arousal comes at a RERA's end, so that end is kept in sight.
  function choose(rera, next = state) {
    if (!rera) return next;
    const edges = [rera, ...rera.versions].flatMap((one) => one.edges), [start, stop] = [Math.min(...edges), Math.max(...edges)];
    view.middle = Math.max((start + stop) / 2, stop + 10 - view.seconds / 2);
    if (!isInSight(rera)) view.middle = rera.edges[1] + 10 - view.seconds / 2;
    return { ...next, chosen: rera.key };
  }

  const isInSight = (rera) => Math.abs((rera.edges[0] + rera.edges[1]) / 2 - view.middle) < (view.seconds + rera.edges[1] - rera.edges[0]) / 2;

  function goTo(second) {
    view.middle = second;
    return chosen() && isInSight(chosen()) ? state : { ...state, chosen: null };
  }

  function step(direction) {
    const all = queue(), place = all.indexOf(chosen()), distance = (rera) => direction * (rera.edges[0] - view.middle);
    const ahead = all.filter((rera) => distance(rera) > 0).sort((one, other) => distance(one) - distance(other));
    return choose((place < 0 ? ahead[0] : all[place + direction]) ?? chosen());
  }

  const LABS = "This RERA is in the lab's scoring, so change it there.";

  const onChosen = (action) => () => {
    const rera = chosen();
    if (!rera) return told(state, "Choose a candidate first.");
    if (rera.source === "lab") return told(state, LABS);
    return isInSight(rera) ? action(rera) : told(choose(rera), "Nothing was decided, since this candidate was out of sight.");
  };

  // After a decision comes the next RERA that needs one.
  const deciding = (decide) => onChosen((rera) => {
    const order = queue().map((one) => one.key), place = Math.max(order.indexOf(rera.key), 0), next = decide(rera);
    const waiting = new Map(review.reras(next).filter(review.isUndecided).map((one) => [one.key, one]));
    const following = [...order.slice(place), ...order].find((key) => waiting.has(key));
    if (following) return choose(waiting.get(following), next);
    return told(next, `${next.message} ${waiting.size ? "A filter hides the undecided ones." : "All are decided. Press s to save."}`.trim());
  });

  function move(rera, edges) {
    if (rera?.source === "lab") return told(state, LABS);
    if (rera?.state === "rejected") return told(state, "This candidate was rejected. Accept it before you move it.");
    return review.place(state, rera, edges);
  }

  // At the pointer, or else at the free place that is nearest to the middle.
  function insert() {
    const around = (second) => [second - 7.5, second + 7.5];
    const isFree = (edges) => edges[0] >= 0 && edges[1] <= night.seconds && reras().every((one) => decisions.shared(one.edges, edges) <= 0);
    const aim = pointer === null ? view.middle : viewer.secondAt(pointer);
    for (let shift = 0; shift < view.seconds / 2; shift++) {
      const edges = [around(aim + shift), around(aim - shift)].find(isFree);
      if (edges) return move(null, edges);
    }
    return told(state, "There is no room for another RERA here.");
  }

  const nudging = (side, seconds) => onChosen((rera) => {
    if (rera.state !== "accepted") return told(state, "Accept this RERA before you move its edges with the keys.");
    const edges = rera.edges.with(side, rera.edges[side] + seconds);
    return edges[1] - edges[0] < review.SHORTEST ? told(state, "A RERA lasts at least 10 s.") : move(rera, edges);
  });

  // At the pointer, or else at a scored arousal, or else in the middle.
  function split(rera) {
    const [start, stop] = rera.edges;
    const arousals = night.scored.filter((event) => event[2] === "arousal").map((event) => event[0]);
    const cuts = [...(pointer === null ? [] : [viewer.secondAt(pointer)]), ...arousals, (start + stop) / 2];
    const cut = cuts.map(decisions.rounded).find((second) => Math.min(second - start, stop - second) >= review.SHORTEST);
    return cut === undefined ? told(state, "It is too short to hold two RERAs of 10 s.") : review.split(state, rera, cut);
  }

  // Undo and redo show the place that they change.
  function showing(next) {
    const isIn = (list, rera) => list.some((one) => review.inShort(one) === review.inShort(rera));
    choose(review.reras(next).find((one) => !isIn(reras(), one)) ?? reras().find((one) => !isIn(review.reras(next), one)));
    return next;
  }

  function save() {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([review.table(state)], { type: "text/csv" }));
    link.download = reviewFile.nameFor(review.scorer(state));
    link.click();
    const unsigned = state.initials ? "" : " It has no initials; type yours and save again.";
    return told(review.afterSaving(state), `Saved as ${link.download}. Put it beside the recording or the report.${unsigned}`);
  }

  function open(name, text) {
    try {
      const rows = reviewFile.read(text), next = review.join(state, { decisions: rows, saved: rows.map(review.identity) });
      return told(next, `${name} added ${counted(next.decisions.length - state.decisions.length, "decision")}.`);
    } catch (error) {
      return told(state, `${name} was not opened, since ${error.message}.`);
    }
  }

  function zoom(seconds) {
    const follows = chosen() && isInSight(chosen());
    view.seconds = seconds;
    return follows ? choose(chosen()) : state;
  }

  const gain = (change) => { view.gains[view.group] = (view.gains[view.group] ?? 0) + change; };
  const actions = {
    previous: () => step(-1),
    next: () => step(1),
    accept: deciding((rera) => review.decide(state, rera, "accepted")),
    reject: deciding((rera) => review.decide(state, rera, "rejected")),
    take: deciding((rera) => review.takeOther(state, rera)),
    insert,
    split: onChosen(split),
    undo: () => showing(review.undo(state)),
    redo: () => showing(review.redo(state)),
    startEarlier: nudging(0, -1),
    startLater: nudging(0, 1),
    endEarlier: nudging(1, -1),
    endLater: nudging(1, 1),
    open: () => byId("file").click(),
    save,
    claim: () => review.claim(state),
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
    h: "startEarlier", j: "startLater", k: "endEarlier", l: "endLater", t: "take",
  };
  const DECISIONS = ["accept", "reject", "take", "insert", "split"];
  const controlKeys = { z: "undo", y: "redo", s: "save", o: "open" };

  function act(action) {
    window.scrollTo(0, 0);
    const before = (state = told(storage.read(state), ""));
    state = action() ?? state;
    if (["decisions", "saved"].some((part) => state[part] !== before[part])) storage.write(before, state);
    show();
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
    if (event.repeat && [...DECISIONS, "save"].includes(name)) return;
    const isUnseen = DECISIONS.includes(name) && window.scrollY > window.innerHeight / 2;
    act(isUnseen ? () => told(state, "Nothing was decided, since the signals were out of sight.") : actions[name]);
  });
  byId("initials").addEventListener("change", (event) => {
    act(() => review.withInitials(state, event.target.value));
    event.target.value = state.initials;
  });
  byId("file").addEventListener("change", async (event) => {
    const messages = [];
    for (const file of [...event.target.files]) {
      const text = await file.text();
      act(() => open(file.name, text));
      messages.push(state.message);
    }
    event.target.value = "";
    act(() => told(state, messages.join(" ")));
  });

  // The mouse

  const canvas = byId("signals"), xIn = (event) => event.clientX - canvas.getBoundingClientRect().left;
  const SHORTEST_DRAG = 12; // in pixels, since less is a slip of the hand
  let drag = null;

  function edgeAt(x) {
    for (const rera of [chosen(), ...reras()].filter((one) => one && one.source !== "lab")) {
      const side = rera.edges.findIndex((edge) => Math.abs(viewer.xOf(edge) - x) < 7);
      if (side >= 0) return { rera, side };
    }
    return null;
  }

  function dragged(event) {
    const second = viewer.secondAt(xIn(event)), { rera, side, fixed } = drag;
    if (!rera) return [Math.min(fixed, second), Math.max(fixed, second)];
    return side ? [fixed, Math.max(second, fixed + review.SHORTEST)] : [Math.min(second, fixed - review.SHORTEST), fixed];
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
    const edges = drag.rera ? review.fitted(state, drag.rera, dragged(event)) : null;
    const sketch = { edges: edges ?? dragged(event), state: "accepted", versions: [] };
    viewer.draw([...reras().filter((rera) => rera !== drag.rera), sketch], sketch);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const { rera, x } = drag, edges = dragged(event), second = viewer.secondAt(x);
    drag = null;
    act(() => {
      if (Math.abs(xIn(event) - x) < SHORTEST_DRAG) {
        const clicked = rera ?? reras().find((one) => one.edges[0] <= second && second <= one.edges[1]);
        return { ...state, chosen: clicked?.key ?? state.chosen };
      }
      // Drawing over a listed RERA gives that one new edges, so that it is not counted twice.
      const under = reras().filter((one) => decisions.overlapBy(1 / 2, one.edges, edges));
      const next = move(rera ? review.find(state, rera.key) : (under.find((one) => one.members.length) ?? under[0]), edges);
      const isHeldBack = rera && !edges.includes(viewer.secondAt(xIn(event)));
      return isHeldBack ? told(next, `${next.message} A RERA lasts at least 10 s.`) : next;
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
    const row = event.target.closest("tr"), rera = review.find(state, row.dataset.key);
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
    act(() => choose(queue().find(review.isUndecided) ?? chosen()));
  });
  for (const type of ["input", "change"]) byId("filters").addEventListener(type, () => { filter(); show(); });
  window.addEventListener("resize", () => viewer.draw(reras(), chosen()));
  window.addEventListener("beforeunload", (event) => review.isUnsaved(state) && event.preventDefault());
  // The same night may be open in another tab.
  window.addEventListener("storage", (event) => {
    if (event.key !== storage.KEY) return;
    state = storage.read(state);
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

  const place = storage.place();
  Object.assign(view, { sorted: night.likeliest_first ? [4, -1] : [0, 1] }, place?.view);
  for (const box of document.querySelectorAll("#rows input")) {
    box.checked = !view.hidden.includes(box.value);
    box.addEventListener("change", () => act(() => {
      view.hidden = [...document.querySelectorAll("#rows input:not(:checked)")].map((one) => one.value);
    }));
  }
  history.scrollRestoration = "manual";
  byId("viewer").hidden = byId("filters").hidden = false;
  byId("initials").value = state.initials;
  if (!reras().length) byId("kind").value = "";
  // The place may be that of another report of this night.
  state = review.find(state, place?.chosen) ? { ...state, chosen: place.chosen } : choose(queue().find(review.isUndecided) ?? queue()[0]);
  show();
  document.body.classList.add("live");
  return { get state() { return state; } };
})();
