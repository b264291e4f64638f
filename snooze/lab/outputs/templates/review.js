// The scorer's decisions. They only ever grow, so pages, tabs and files can be joined in any order.
"use strict";
const review = (() => {
  const { UNDECIDED, overlap, mostlyOverlap } = decisions;
  const KEY = `snooze-review-3-${night.file.recording}`;
  const PLACE_KEY = `${KEY}-place`;
  const SHORTEST = 10;
  const newId = () => `d${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
  const identity = (one) => `${one.id} ${one.state}`;
  // Until the initials are known, this keeps two people apart.
  const unnamed = `unnamed ${newId().slice(-4)}`;
  const known = new Map();
  const saved = new Set(night.decisions.map(identity));
  const inFigures = new Set(saved);
  const analysed = new Map(night.reras.map((rera) => [rera.id, rera]));
  const candidates = night.reras.filter((rera) => rera.id === rera.key && rera.source !== "lab");
  const history = { undo: [], redo: [] };
  let isKept = true;
  let initials = "";
  let listed = [];

  function stored(key, value) {
    try {
      if (value !== undefined) localStorage.setItem(key, JSON.stringify(value));
      return value ?? JSON.parse(localStorage.getItem(key));
    } catch {
      isKept = false;
      return null;
    }
  }

  function take(others) {
    for (const one of others) {
      const before = known.get(identity(one));
      if (!before || before.scorer.startsWith("unnamed")) known.set(identity(one), one);
    }
  }

  // Snooze's own account of a RERA holds for as long as nothing new is decided about it.
  function list() {
    const own = decisions.reras([...known.values()], candidates).map((rera) => {
      const isAsAnalysed = analysed.has(rera.id) && rera.seen.every((id) => night.decisions.some((one) => one.id === id));
      const { peak = null, arousal = "" } = night.reras.find((one) => one.key === rera.key) ?? {};
      return { peak, arousal, ...rera, ...(isAsAnalysed ? analysed.get(rera.id) : {}) };
    });
    const isReviewed = (labs) => own.some((one) => one.state === "accepted" && overlap(one.edges, labs.edges) > 0);
    listed = [...own, ...night.reras.filter((one) => one.source === "lab" && !isReviewed(one))];
    listed.sort((one, other) => one.edges[0] - other.edges[0]);
  }

  function load() {
    const kept = stored(KEY);
    take(kept?.decisions ?? []);
    for (const one of kept?.saved ?? []) saved.add(one);
    list();
  }

  function keep() {
    load();
    stored(KEY, { decisions: [...known.values()], saved: [...saved] });
  }

  // What was decided in a page of release 0.4.0, and never saved.
  function earlierRelease() {
    const kept = stored(`snooze-review-2-${night.file.earlier_recording}`);
    const unsaved = (kept?.reras ?? []).filter((one) => one.changed > kept.saved && !one.isGone && one.state !== UNDECIDED);
    return unsaved.map((one) => decisions.fromRow({
      onset: String(one.edges[0]), duration: String(one.edges[1] - one.edges[0]), margins: "no",
      event: night.file.prefix + one.state, source: one.source, saved: new Date(one.changed).toISOString(),
    }));
  }

  // Makes a decision for each change, and returns the changes that would take them back.
  function make(changes) {
    const all = [...known.values()];
    const time = Math.max(Date.now(), ...all.map((one) => one.time + 1));
    const back = changes.map(({ key, source, edges, state }) => {
      const before = listed.find((one) => one.key === key);
      const earlier = all.filter((one) => one.key === key && !all.some((other) => other.replaces.includes(one.id)));
      const replaces = [...new Set([...(before?.seen ?? []), ...earlier.map((one) => one.id), night.file.labs_id])].filter(Boolean);
      take([{ id: newId(), key, source, edges, state, scorer: initials || unnamed, time, replaces }]);
      const previous = (before?.state === "disputed" ? UNDECIDED : before?.state) ?? "removed";
      return { key, source, edges: before?.edges ?? edges, state: previous };
    });
    keep();
    return back;
  }

  function change(...changes) {
    history.undo.push(make(changes));
    history.redo = [];
    return find(changes.at(-1).key);
  }

  function replay(from, to) {
    const changes = from.pop();
    if (changes) to.push(make(changes));
    return changes;
  }

  const find = (key) => listed.find((one) => one.key === key) ?? null;
  const added = (edges, state, source) => ({ key: `added ${newId()}`, edges, state, source });

  function placed(edges) {
    const stop = Math.min(Math.max(edges[1], SHORTEST), night.seconds);
    return [Math.max(Math.min(edges[0], stop - SHORTEST), 0), stop].map((second) => +second.toFixed(2));
  }

  const place = stored(PLACE_KEY) ?? {};
  initials = place.initials ?? "";
  take([...night.decisions, ...earlierRelease()]);
  load();
  return {
    load, find, SHORTEST, place,
    get reras() { return listed; },
    get isKept() { return isKept; },
    get isUnsaved() { return [...known.keys()].some((one) => !saved.has(one)); },
    get isBeyondFigures() { return [...known.keys()].some((one) => !inFigures.has(one)); },
    get initials() { return initials; },
    set initials(text) {
      initials = text.replace(/[^\p{L}\p{N} .]/gu, "").trim();
      for (const one of [...known.values()].filter((own) => initials && own.scorer === unnamed)) {
        one.scorer = initials;
        saved.delete(identity(one));
      }
      stored(KEY, { decisions: [...known.values()], saved: [...saved] });
      keep();
    },
    remember: (chosen, view) => stored(PLACE_KEY, { chosen: chosen?.key, view, initials }),
    decide: (rera, state) => (rera.state === state && !rera.difference ? rera : change({ ...rera, state })),
    move: (rera, edges) => change({ ...rera, edges: placed(edges), state: "accepted" }),
    under: (edges) => listed.find((one) => mostlyOverlap(one.edges, placed(edges)) || (one.state === "accepted" && overlap(one.edges, placed(edges)) > 0)),
    add: (edges) => change(added(placed(edges), "accepted", "scorer")),
    split(rera, second) {
      const state = rera.state === "accepted" ? "accepted" : UNDECIDED;
      const cut = +second.toFixed(2);
      return change({ ...rera, state: "removed" }, added([cut, rera.edges[1]], state, rera.source), added([rera.edges[0], cut], state, rera.source));
    },
    undo: () => replay(history.undo, history.redo),
    redo: () => replay(history.redo, history.undo),
    open(text) {
      const rows = decisions.fromTable(text);
      const count = rows.filter((one) => !known.has(identity(one))).length;
      take(rows);
      for (const one of rows) saved.add(identity(one));
      keep();
      return count;
    },
    table() {
      load();
      const waiting = listed.filter((one) => one.id === one.key && one.source !== "lab");
      return decisions.table([...known.values(), ...waiting]);
    },
    save() {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([this.table()], { type: "text/csv" }));
      link.download = `${night.record}.review.csv`;
      link.click();
      for (const one of known.keys()) saved.add(one);
      keep();
    },
    isUndecided: (rera) => [UNDECIDED, "disputed"].includes(rera.state) || Boolean(rera.difference),
  };
})();
