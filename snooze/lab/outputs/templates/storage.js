// What the browser keeps of a review, for a reload and for the other tabs. It never keeps who is scoring.
"use strict";
const storage = (() => {
  const KEY = `snooze-review-3-${night.file.recording}`;
  let works = true;

  function stored(key, value, where = "localStorage") {
    try {
      if (value !== undefined) window[where].setItem(key, JSON.stringify(value));
      return value ?? JSON.parse(window[where].getItem(key));
    } catch {
      works = false;
      return null;
    }
  }

  // What was decided in a page of release 0.4.0, and never saved.
  function earlierRelease() {
    const kept = stored(`snooze-review-2-${night.file.earlier_recording}`);
    const unsaved = (kept?.reras ?? []).filter((one) => one.changed > kept.saved && !one.isGone && one.state !== decisions.UNDECIDED);
    return unsaved.map((one) => reviewFile.fromRow({
      onset: String(one.edges[0]), duration: String(one.edges[1] - one.edges[0]), margins: "no",
      event: night.file.prefix + one.state, source: one.source, saved: new Date(one.changed).toISOString(),
    }));
  }

  function read(state) {
    const kept = stored(KEY);
    return kept && works ? review.join({ ...state, signed: [] }, kept) : state;
  }

  // The other tabs are told what was undone, since they would bring it back.
  function write(before, state) {
    const known = new Set(state.decisions.map(review.identity));
    const dropped = [...(stored(KEY)?.dropped ?? []), ...before.decisions.map(review.identity)].filter((one) => !known.has(one));
    stored(KEY, { decisions: state.decisions, saved: state.saved, signed: state.signed, dropped });
  }

  // A scorer without initials is known for as long as the tab is open.
  function open() {
    const state = review.start(stored(`${KEY}-unsigned`, undefined, "sessionStorage") ?? undefined);
    stored(`${KEY}-unsigned`, state.unsigned, "sessionStorage");
    return read(review.join(state, { decisions: earlierRelease() }));
  }

  return { KEY, open, read, write, place: (value) => stored(`${KEY}-place`, value), works: () => works };
})();
