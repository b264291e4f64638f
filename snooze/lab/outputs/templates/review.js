// The state of a review is one value. Each function here takes it and returns the next, and draws nothing.
"use strict";
const review = (() => {
  const { UNDECIDED, rounded, shared, overlapBy, coincide, person } = decisions;
  const SHORTEST = 10;
  const newId = () => `d${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
  const identity = (one) => `${one.id} ${one.state}`;
  const isUnsigned = (one) => one.scorer.startsWith("unnamed ");
  const unique = (items) => [...new Set(items)];

  const start = (unsigned = `unnamed ${newId().slice(-4)}`) => ({
    decisions: night.decisions,
    saved: night.decisions.map(identity), // those that some file holds
    signed: [], // those that were signed after they were saved
    initials: night.scorer,
    unsigned, // until the initials are known, this name keeps two people apart
    chosen: null, // a RERA's key
    past: [], // the earlier values of `decisions` and `chosen`, for undo
    future: [],
    message: "",
  });

  // What a state comes to

  const reras = (state) => decisions.reras(state.decisions);
  const find = (state, key) => reras(state).find((one) => one.key === key) ?? null;
  const scorer = (state) => state.initials || state.unsigned;
  const isUndecided = (rera) => [UNDECIDED, "disputed"].includes(rera.state) || Boolean(rera.difference);
  const isAPersons = (rera) => rera.members.length > 0 || rera.source === "lab";
  const inShort = (rera) => `${rera.key} ${rera.state} ${rera.edges} ${rera.scorer}`;
  const table = (state) => reviewFile.write([...state.decisions, ...reras(state).filter((one) => !isAPersons(one))]);
  const othersUnsigned = (state) => state.decisions.filter((one) => isUnsigned(one) && one.scorer !== state.unsigned);
  const told = (state, message) => ({ ...state, message });

  function isUnsaved(state) {
    const saved = new Set(state.saved);
    return state.signed.length > 0 || state.decisions.some((one) => !saved.has(identity(one)));
  }

  function isBeyondFigures(state) {
    const [now, analysed] = [state.decisions, night.decisions].map((all) => decisions.reras(all).map((one) => one.state + one.edges + one.difference));
    return String(now) !== String(analysed);
  }

  // Deciding

  // Makes a decision of each change. No action may cost a person's RERA other than the one that it names.
  function change(state, named, changes) {
    const time = Math.max(Date.now(), ...state.decisions.map((one) => one.time + 1));
    const made = changes.map((one) => ({ id: newId(), scorer: scorer(state), time, ...one }));
    const step = { decisions: state.decisions, chosen: named?.key ?? state.chosen };
    const next = { ...state, decisions: [...state.decisions, ...made], chosen: made.at(-1).key, past: [...state.past, step], future: [] };
    const after = new Set(reras(next).map(inShort));
    const lost = reras(state).find((one) => isAPersons(one) && ![named?.key, named?.labs?.key].includes(one.key) && !after.has(inShort(one)));
    return lost ? told(state, `Nothing was changed, since that would also change the RERA at ${clock(lost.edges[0])}.`) : next;
  }

  // A decision replaces all that its scorer saw of the RERA, but for other people's that say the same.
  function instead(state, rera, decision, edges, seenOfLab) {
    const me = person({ scorer: scorer(state) });
    const agreeing = rera.members.filter((one) => person(one) !== me && one.state === decision && coincide(one.edges, edges));
    const listed = new Set(reras(state).flatMap((one) => one.members.map(identity)));
    const isHidden = (one) => !listed.has(identity(one)) && [rera, ...rera.members].some((member) => decisions.areOne(one, member));
    const replaced = [...rera.members.filter((one) => !agreeing.includes(one)), ...decisions.standing(state.decisions).filter(isHidden)];
    const { key, source } = rera;
    // Where the same RERA was offered at another place too, that place must stay closed.
    const keys = unique(replaced.filter(decisions.offeredAt).map((one) => one.key)).filter((other) => ![rera, ...agreeing].some((one) => one.key === other));
    return [
      ...keys.map((other) => ({ key: other, source, edges, state: "removed", replaces: [] })),
      { key, source, edges, state: decision, replaces: unique([...replaced.map((one) => one.id), ...seenOfLab]) },
    ];
  }

  // What a decision about this RERA overrules of the lab's scoring.
  function seenOfLab(state, rera) {
    const isSettling = rera?.version && (!rera.overrulesLab || rera.replaces.includes(rera.version));
    return [decisions.labsId(state.decisions), isSettling && rera.version].filter(Boolean);
  }

  // Edges stop at the night's ends and at a person's RERA, and lie at least 10 s apart. Null if there is no room.
  function fitted(state, rera, edges) {
    const kept = rera && shared(rera.edges, edges) > 0 ? [Math.max(rera.edges[0], edges[0]), Math.min(rera.edges[1], edges[1])] : edges;
    let low = 0, high = night.seconds;
    for (const one of reras(state).filter((other) => isAPersons(other) && ![rera?.key, rera?.labs?.key].includes(other.key))) {
      // A candidate may keep what it already shares with a neighbour that does not count.
      const mayShare = rera && ["rejected", UNDECIDED].includes(one.state);
      if (one.edges[0] + one.edges[1] < kept[0] + kept[1]) low = Math.max(low, mayShare ? Math.min(one.edges[1], rera.edges[0]) : one.edges[1]);
      else high = Math.min(high, mayShare ? Math.max(one.edges[0], rera.edges[1]) : one.edges[0]);
    }
    if (rounded(high - low) < SHORTEST) return null;
    const stop = Math.min(Math.max(edges[1], low + SHORTEST), high);
    return [Math.max(Math.min(edges[0], stop - SHORTEST), low), stop].map(rounded);
  }

  // What happened to the edges and what keeps the RERA from counting, told at once.
  function caution(wanted, edges) {
    const stages = night.stages.filter((stage) => shared(stage, edges) > 0);
    const apnea = night.scored.find((event) => event[2].endsWith("pnea") && overlapBy(1 / 2, event, edges));
    const words = [];
    if (edges[0] > Math.max(wanted[0], 0) + 0.01 || edges[1] < Math.min(wanted[1], night.seconds) - 0.01) words.push("stops at its neighbour");
    if (wanted[1] - wanted[0] < SHORTEST - 0.01) words.push("was lengthened to 10 s");
    if (night.stages.length && !stages.length) words.push("lies in unstaged time, where it does not count");
    if (stages.length && stages.every((stage) => stage[2] === "W")) words.push("lies in wake, where it does not count");
    if (apnea) words.push(`lies on a scored ${apnea[2]}, and counts only as that`);
    return words.length ? `The RERA at ${clock(edges[0])} ${words.join(" and ")}.` : "";
  }

  // Accepts a RERA with these edges. Without a `rera`, it adds one.
  function place(state, rera, wanted, seen = seenOfLab(state, rera)) {
    const isUnmoved = rera?.state === "accepted" && coincide(rera.edges, wanted, 0);
    const edges = isUnmoved ? wanted : fitted(state, rera, wanted);
    if (!edges) return told(state, "There is no room here for a RERA of 10 s.");
    const cautioned = told(state, caution(wanted, edges));
    if (!rera) return change(cautioned, null, [{ key: `added ${newId()}`, source: "scorer", edges, state: "accepted", replaces: seen }]);
    // An edge that could not move is no decision.
    if (!isUnmoved && rera.state === "accepted" && coincide(rera.edges, edges, 0) && !rera.difference) return cautioned;
    return change(cautioned, rera, instead(state, rera, "accepted", edges, seen));
  }

  function decide(state, rera, decision) {
    const isMine = rera.members.some((one) => person(one) === person({ scorer: scorer(state) }) && one.state === decision);
    if (rera.state === decision && isMine && !rera.difference && rera.scorer !== "the lab") return state;
    if (decision === "accepted") return place(state, rera, rera.edges);
    // To reject the lab's version too takes a second decision, so that none is lost with the scorer's.
    const seen = rera.state === "rejected" ? seenOfLab(state, rera) : [];
    const message = rera.labs && !seen.length ? "The lab's version still counts." : "";
    return change(told(state, message), rera, instead(state, rera, decision, rera.edges, seen));
  }

  function takeOther(state, rera) {
    const [version] = rera.versions;
    if (!version) return told(state, "This RERA has no other version.");
    return place(state, rera, version.edges, [...seenOfLab(state, rera), version.id].filter(Boolean));
  }

  function split(state, rera, cut) {
    const seen = seenOfLab(state, rera);
    const half = (edges) => ({ key: `added ${newId()}`, source: rera.source, edges, state: rera.state === "accepted" ? "accepted" : UNDECIDED, replaces: seen });
    return change(state, rera, [...instead(state, rera, "removed", rera.edges, []), half([cut, rera.edges[1]]), half([rera.edges[0], cut])]);
  }

  // Undo and redo

  // A decision that a file holds cannot be forgotten, so it is withdrawn, and what it replaced is stated again.
  function restored(state, earlier) {
    const [saved, kept] = [new Set(state.saved), new Set(earlier.map(identity))];
    const inFiles = state.decisions.filter((one) => saved.has(identity(one)) && !kept.has(identity(one)));
    if (!inFiles.length) return earlier;
    const withdrawals = inFiles.filter((one) => !one.key.startsWith("undone"))
      .map((one) => ({ ...one, id: newId(), key: `undone ${one.id}`, state: "removed", replaces: [one.id] }));
    const all = [...earlier, ...inFiles, ...withdrawals];
    const standing = new Set(decisions.standing(all).map((one) => one.id));
    const latest = (one) => Math.max(...all.filter((other) => other.key === one.key && person(other) === person(one)).map((other) => other.time), one.time);
    const listed = decisions.reras(earlier).flatMap((rera) => rera.members);
    // Of one that stood unlisted, all that mattered is that its candidate stayed closed.
    const unlisted = decisions.standing(earlier).filter((one) => !listed.some((member) => member.key === one.key));
    const lost = [...listed, ...unlisted.map((one) => ({ ...one, state: "removed" }))].filter((one) => !standing.has(one.id));
    return [...all, ...lost.map((one) => ({ ...one, id: newId(), time: latest(one) || null }))];
  }

  function travel(state, from, to, what) {
    const step = state[from].at(-1);
    if (!step) return told(state, `There is nothing to ${what}.`);
    const back = { decisions: state.decisions, chosen: state.chosen };
    return { ...state, decisions: restored(state, step.decisions), chosen: step.chosen, [from]: state[from].slice(0, -1), [to]: [...state[to], back] };
  }

  // What is no step of the scorer's holds in the past and the future too, so that undo leaves it alone.

  function always(state, changed) {
    const steps = (list) => list.map((step) => ({ ...step, decisions: changed(step.decisions) }));
    return { ...state, decisions: changed(state.decisions), past: steps(state.past), future: steps(state.future) };
  }

  // Takes in what a file or another tab holds. `dropped` were undone there.
  function join(state, { decisions: others = [], saved = [], signed = [], dropped = [] }) {
    const known = new Map(state.decisions.map((one) => [identity(one), one]));
    const news = new Map(others.filter((one) => !known.has(identity(one)) || (isUnsigned(known.get(identity(one))) && !isUnsigned(one))).map((one) => [identity(one), one]));
    const next = { ...state, saved: unique([...state.saved, ...saved]), signed: unique([...state.signed, ...signed]) };
    const gone = new Set(dropped.filter((one) => known.has(one) && !next.saved.includes(one)));
    if (!news.size && !gone.size) return next;
    return always(next, (all) => {
      const kept = new Map(all.filter((one) => !gone.has(identity(one))).map((one) => [identity(one), one]));
      for (const [name, one] of news) {
        if (kept.has(name) || !known.has(name)) kept.set(name, one);
      }
      return [...kept.values()];
    });
  }

  function sign(state, names) {
    const saved = new Set(state.saved), isSigned = (one) => names.includes(one.scorer);
    const signed = unique([...state.signed, ...state.decisions.filter(isSigned).map(identity).filter((one) => saved.has(one))]);
    return always({ ...state, signed }, (all) => all.map((one) => (isSigned(one) ? { ...one, scorer: state.initials } : one)));
  }

  function withInitials(state, text) {
    const initials = text.replace(/[^\p{L}\p{N} .]/gu, "").replace(/ +/g, " ").trim();
    if (initials === state.initials) return state;
    // Nobody undoes the steps of the person before.
    const next = state.initials ? { ...state, initials, past: [], future: [] } : { ...state, initials };
    return initials ? sign(next, [state.unsigned]) : next;
  }

  function claim(state) {
    if (!state.initials) return told(state, "Type your initials first.");
    return sign(state, unique(othersUnsigned(state).map((one) => one.scorer)));
  }

  return {
    SHORTEST, identity, inShort, start, reras, find, scorer, table, told, othersUnsigned, isUndecided, isUnsaved, isBeyondFigures,
    fitted, place, decide, takeOther, split, join, withInitials, claim,
    undo: (state) => travel(state, "past", "future", "undo"),
    redo: (state) => travel(state, "future", "past", "redo"),
    afterSaving: (state) => ({ ...state, saved: state.decisions.map(identity), signed: [] }),
  };
})();
