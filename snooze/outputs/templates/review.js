// The scorer's RERAs and decisions. They stay in the browser until they are saved as a table.
"use strict";
const review = (() => {
  const KEY = `snooze-review-2-${night.file.recording}`, SHORTEST = 10, UNDECIDED = "not reviewed";
  // Tells this page's list from that of a page that was made with another model, threshold or review.
  const page = JSON.stringify([night.file.saved, night.reras.map((one) => [one.start, one.stop, one.state])]);
  const listed = () => night.reras.map((one, id) => ({ ...one, id, changed: 0 }));
  const overlap = (one, other) => Math.min(one[1], other[1]) - Math.max(one[0], other[0]);
  const isSame = (one, other) => 2 * overlap(one, other) >= Math.min(one[1] - one[0], other[1] - other[0]);
  let state = { page, reras: listed(), undo: [], chosen: null, view: null, saved: 0 }, isKept = true;

  // Decisions from another page of this night, made since the review that this page holds was saved.
  function takeOver(earlier) {
    for (const edit of earlier.reras.filter((one) => one.changed > 1000 * night.file.saved)) {
      const own = state.reras.find((one) => !one.changed && isSame(one.edges, edit.edges));
      if (own?.source === "lab") continue;
      if (own) Object.assign(own, edit, { id: own.id });
      else state.reras.push({ ...edit, id: state.reras.length });
    }
    state.saved = earlier.saved;
  }

  function load() {
    try {
      const stored = JSON.parse(localStorage.getItem(KEY));
      state = stored?.page === page ? stored : { ...state, reras: listed(), undo: [] };
      if (stored && stored.page !== page) takeOver(stored);
    } catch {
      isKept = false;
    }
  }

  function keep() {
    try {
      localStorage.setItem(KEY, JSON.stringify(state));
    } catch {
      isKept = false;
    }
  }

  // Never the same millisecond as the last save, which would pass for saved.
  const now = () => Math.max(Date.now(), state.saved + 1, 1000 * night.file.saved + 1);

  function change(rera, changes) {
    state.undo.push({ ...rera });
    Object.assign(rera, changes, { changed: now() });
    state.chosen = rera.id;
  }

  function placed(edges) {
    const stop = Math.min(Math.max(edges[1], SHORTEST), night.seconds);
    const start = Math.max(Math.min(edges[0], stop - SHORTEST), 0), rounded = [start, stop].map((one) => +one.toFixed(2));
    return { start: rounded[0], stop: rounded[1], edges: rounded, has_margins: false, state: "accepted", isGone: false };
  }

  load();
  return {
    load,
    get reras() { return state.reras.filter((one) => !one.isGone); },
    get chosen() { return this.reras.find((one) => one.id === state.chosen) ?? null; },
    get view() { return state.view; },
    get isKept() { return isKept; },
    get isUnsaved() { return state.reras.some((one) => one.changed > state.saved); },
    remember(chosen, view) {
      Object.assign(state, { chosen: chosen?.id ?? null, view });
      keep();
    },
    decide: (rera, decision) => rera.state === decision || change(rera, { state: decision }),
    move: (rera, edges) => change(rera, placed(edges)),
    // Drawing over a listed RERA gives that one new edges, so that it is not counted twice.
    add(edges) {
      let rera = this.reras.find((one) => isSame(one.edges, placed(edges).edges));
      if (rera?.source === "lab") return rera;
      if (!rera) {
        rera = { ...placed(edges), id: state.reras.length, source: "scorer", peak: null, arousal: "", isGone: true };
        state.reras.push(rera);
      }
      change(rera, placed(edges));
      return rera;
    },
    undo() {
      const before = state.undo.pop();
      if (before) state.reras[before.id] = { ...before, changed: now() };
      return before && state.reras[before.id];
    },
    save() {
      state.saved = Math.max(now(), ...state.reras.map((one) => one.changed));
      const { prefix, recording, format } = night.file, ending = [recording, new Date(state.saved).toISOString(), format];
      const rows = this.reras
        .filter((one) => one.source !== "lab")
        .sort((one, other) => one.start - other.start)
        .map((one) => [
          one.start.toFixed(3), (one.stop - one.start).toFixed(3), prefix + one.state, one.source,
          one.has_margins ? "yes" : "no", ...ending,
        ]);
      const lines = ["onset,duration,event,source,margins,recording,saved,format", ...rows].map((row) => `${row}\n`);
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
      link.download = `${night.record}.review.csv`;
      link.click();
    },
    isUndecided: (rera) => rera.state === UNDECIDED,
  };
})();
