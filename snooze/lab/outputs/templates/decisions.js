// The night's list of RERAs, from a set of decisions. The rules are those of snooze/lab/review.
"use strict";
const decisions = (() => {
  const UNDECIDED = "not reviewed", LACKING = "lab-none", AS_APNEA = "lab-apnea", FARTHEST_MOVE = 60;
  const SHORTEST_RERA = 10, AROUSAL_DELAY = 5;
  const rounded = (seconds) => Math.round(1000 * seconds) / 1000;
  const shared = (one, other) => rounded(Math.min(one[1], other[1]) - Math.max(one[0], other[0]));
  const overlapBy = (part, one, other) => shared(one, other) >= part * Math.min(one[1] - one[0], other[1] - other[0]) - 1e-6;
  const cover = (spans, edges, part = 1 / 3) => spans.some((span) => overlapBy(part, span, edges));
  const coincide = (one, other, rounding = 0.05) => one.every((edge, side) => rounded(Math.abs(edge - other[side])) <= rounding);
  const person = (decision) => decision.scorer.normalize("NFKC").toLowerCase();
  const offeredAt = (decision) => decision.key.match(/^offered (\d+\.\d+) to (\d+\.\d+)$/)?.slice(1).map(Number);
  const byPlace = (one, other) => one.edges[0] - other.edges[0] || one.edges[1] - other.edges[1];

  // What people decided: union.py

  // A page that was made with --scorer has that person's decisions, and any from before they had names.
  function inView(all) {
    if (!night.scorer) return all;
    return all.filter((one) => [person(night), ""].includes(person(one))).map((one) => ({ ...one, scorer: night.scorer }));
  }

  // Without each that was replaced by someone who saw it, or by the same person later.
  function standing(all) {
    const shown = inView(all);
    const replaced = new Set(shown.flatMap((one) => one.replaces));
    const latest = new Map();
    const whose = (one) => `${person(one)} ${one.key}`;
    for (const one of shown) latest.set(whose(one), Math.max(latest.get(whose(one)) ?? 0, one.time ?? 0));
    return shown.filter((one) => !replaced.has(one.id) && (one.time === null || one.time === latest.get(whose(one))));
  }

  function areOne(one, other) {
    if (one.key === other.key) return true;
    if (one.state === "removed" || other.state === "removed") return false;
    const areAccepted = one.state === "accepted" && other.state === "accepted";
    return overlapBy(1 / 2, one.edges, other.edges) || (areAccepted && shared(one.edges, other.edges) > 0.01);
  }

  function groups(decided) {
    const isOutdated = (one) =>
      one.time !== null && decided.some((other) => other.time > one.time && areOne(one, other) && person(other) === person(one));
    const left = new Set(decided.filter((one) => !isOutdated(one)));
    const found = [];
    for (const first of left) {
      const members = [first];
      left.delete(first);
      for (const member of members) {
        for (const other of left) {
          if (areOne(member, other) && left.delete(other)) members.push(other);
        }
      }
      found.push(members);
    }
    return found;
  }

  function isElsewhere(one, other) {
    if (one.state === "accepted" && person(one) !== person(other)) return !coincide(one.edges, other.edges);
    return one.state !== "removed" && shared(one.edges, other.edges) <= 0;
  }

  function outcome(members) {
    const rank = (one) => ["removed", "rejected", "accepted"].indexOf(one.state);
    const best = (order) => members.toSorted((one, other) => rank(one) - rank(other) || order(one, other) || (one.id < other.id ? -1 : 1)).at(-1);
    const elsewhereThan = (shown) => members.filter((one) => one.state === shown.state && isElsewhere(one, shown));
    const each = (words) => [...new Set(members.map(words))].filter(Boolean).sort();
    const group = { members, replaces: members.flatMap((one) => one.replaces) };
    const last = best((one, other) => one.time - other.time);
    if (!elsewhereThan(last).length && members.every((one) => one.state === last.state)) {
      return { ...last, ...group, scorer: each((one) => one.scorer).join(" and ") };
    }
    const shown = best(byPlace), whose = (one) => one.scorer || "a scorer";
    const versions = elsewhereThan(shown).map((one) => ({ edges: one.edges, whose: whose(one) }));
    const opinion = (one) => `${one.state} by ${whose(one)}${versions.length ? ` ${fromTo(one.edges)}` : ""}`;
    return { ...shown, ...group, state: "disputed", scorer: each(opinion).join(", "), whose: whose(shown), versions };
  }

  const fromTo = ([start, stop]) => `from ${start.toFixed(1)} to ${stop.toFixed(1)} s`;

  function byPeople(current) {
    const decided = current.filter((one) => one.state !== UNDECIDED);
    const found = groups(decided).map(outcome).filter((one) => one.state !== "removed");
    const keys = new Set(decided.map((one) => one.key));
    for (const one of current.toSorted((first, second) => second.time - first.time || byPlace(first, second))) {
      if (keys.has(one.key) || cover(found.map((rera) => rera.edges), one.edges)) continue;
      found.push({ ...one, members: [one] });
      keys.add(one.key);
    }
    return found.sort(byPlace);
  }

  // Against the lab's scoring: differences.py

  // It stands for the lab's scoring, if that holds RERAs that were imported from this review.
  function labsId(all) {
    const isImported = (one) => night.lab.reras.some((labs) => coincide(one.edges, labs.span, 1) && !one.replaces.includes(labs.id));
    return all.some((one) => one.state === "accepted" && isImported(one)) ? night.lab.id : "";
  }

  function isItsArousal([start, stop], edges) {
    const delay = rounded(start - edges[1]);
    return rounded(stop - start) < SHORTEST_RERA && delay >= 0 && delay <= AROUSAL_DELAY;
  }

  // The least rank is the likeliest to be the lab's version of this RERA, and -1 is not.
  function rankOfVersion(rera, labs, id) {
    const overlap = shared(rera.edges, labs.span);
    if (["accepted", "disputed"].includes(rera.state) && overlap > 0) return 0;
    if (["accepted", "disputed"].includes(rera.state) && isItsArousal(labs.span, rera.edges)) return 1;
    if (rera.state === "rejected" && overlapBy(1 / 2, rera.edges, labs.span)) return 1;
    if (rera.state !== "accepted" || !id || overlap < -FARTHEST_MOVE) return -1;
    const wasSeen = [id, LACKING, AS_APNEA].some((one) => rera.replaces.includes(one));
    return rera.replaces.includes(labs.id) || !(wasSeen || cover(night.lab.apneas, rera.edges, 1 / 2)) ? 2 : -1;
  }

  function withLabsVersions(reras, id) {
    const distance = ({ rera, labs }) => rounded(Math.abs(rera.edges[0] - labs.span[0]) + Math.abs(rera.edges[1] - labs.span[1]));
    const pairs = reras.flatMap((rera) => night.lab.reras.map((labs) => ({ rera, labs, rank: rankOfVersion(rera, labs, id) })));
    const versions = new Map();
    for (const { rera, labs } of pairs.filter((pair) => pair.rank >= 0).sort((one, other) => one.rank - other.rank || distance(one) - distance(other))) {
      if (!versions.has(rera) && ![...versions.values()].includes(labs)) versions.set(rera, labs);
    }
    return reras.map((rera) => ({ ...rera, labs: versions.get(rera) }));
  }

  // `version` is what a decision must replace to settle the difference.
  function compared(rera, id) {
    const { labs, state } = rera;
    let version = LACKING, words = "lacks it", byTheLab = { ...rera, state: "rejected", scorer: "the lab" };
    if (!id || !(state === "accepted" || (state === "rejected" && labs))) return rera;
    if (state === "rejected") {
      [version, words, byTheLab] = [labs.id, "has it as a RERA", rera];
    } else if (labs) {
      if (coincide(rera.edges, labs.span, 1)) return rera;
      [version, words, byTheLab] = [labs.id, `has it ${fromTo(labs.span)}`, { ...rera, edges: labs.edges, scorer: "the lab" }];
    } else if (cover(night.lab.apneas, rera.edges, 1 / 2)) {
      [version, words] = [AS_APNEA, "has it as an apnea or a hypopnea"];
    }
    if (rera.replaces.includes(id) || rera.replaces.includes(version)) return { ...rera, version, overrulesLab: true };
    return night.lab.is_preferred ? { ...byTheLab, version } : { ...rera, version, difference: `the lab's scoring ${words}` };
  }

  // One list: merging.py

  const analysed = new Map([...night.candidates, ...night.reras].map(({ key, peak, arousal }) => [key, { peak, arousal }]));
  const BLANK = { members: [], versions: [], difference: "", peak: null, arousal: "" };

  // Each RERA has its `members`, the decisions that it stands for, and the other `versions` of its edges.
  function list(all) {
    const current = standing(all), id = labsId(all);
    const reviewed = withLabsVersions(byPeople(current), id).map((rera) => {
      const one = { ...BLANK, ...analysed.get(rera.key), ...compared(rera, id) };
      const differs = one.labs && (one.state === "rejected" || !coincide(one.edges, one.labs.edges, 1));
      return differs ? { ...one, versions: [...one.versions, { edges: one.labs.edges, whose: "the lab", id: one.labs.id }] } : one;
    });
    const replaced = new Set(reviewed.filter((one) => one.state !== "rejected" || one.overrulesLab).map((one) => one.labs));
    const labs = night.lab.reras.filter((one) => night.lab.is_listed && !replaced.has(one));
    const taken = [...reviewed.map((one) => one.edges), ...current.map(offeredAt).filter(Boolean)];
    const open = night.candidates.filter((one) => !cover(taken, one.edges));
    return [...reviewed, ...[...labs, ...open].map((one) => ({ ...BLANK, ...one }))].sort(byPlace);
  }

  // No list of decisions is ever changed, so each is worked out once.
  const lists = new WeakMap();
  const reras = (all) => lists.get(all) ?? lists.set(all, list(all)).get(all);

  return { UNDECIDED, rounded, shared, overlapBy, cover, coincide, person, offeredAt, areOne, standing, labsId, reras };
})();
