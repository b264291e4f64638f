// What a set of decisions comes to, and their table. The rules are those of snooze/review/union.py.
"use strict";
const decisions = (() => {
  const UNDECIDED = "not reviewed";
  const COLUMNS = ["onset", "duration", "event", "source", "scorer", "decided", "id", "replaces", "rera", "recording", "format"];
  const overlap = (one, other) => Math.min(one[1], other[1]) - Math.max(one[0], other[0]);
  const mostlyOverlap = (one, other) => 2 * overlap(one, other) >= Math.min(one[1] - one[0], other[1] - other[0]);
  const person = (decision) => decision.scorer.toLowerCase();
  const offeredAt = (decision) => decision.key.match(/^offered (\d+\.\d+) to (\d+\.\d+)$/)?.slice(1).map(Number);

  // Without each that was replaced by someone who saw it, or by the same person later.
  function standing(all) {
    const replaced = new Set(all.flatMap((one) => one.replaces));
    const latest = new Map();
    const whose = (one) => `${person(one)} ${one.key}`;
    for (const one of all) latest.set(whose(one), Math.max(latest.get(whose(one)) ?? 0, one.time ?? 0));
    return all.filter((one) => !replaced.has(one.id) && (one.time === null || one.time === latest.get(whose(one))));
  }

  function areOne(one, other) {
    if (one.key === other.key) return true;
    if (one.state === "removed" || other.state === "removed") return false;
    const areAccepted = one.state === "accepted" && other.state === "accepted";
    return mostlyOverlap(one.edges, other.edges) || (areAccepted && overlap(one.edges, other.edges) > 0.01);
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

  function outcome(group) {
    const ordered = group.toSorted((one, other) => one.time - other.time || (one.id < other.id ? -1 : 1));
    const listed = ordered.filter((one) => one.state !== "removed");
    const last = listed.at(-1) ?? ordered.at(-1);
    const agree = group.every((one) => one.state === last.state) && listed.every((one) => overlap(one.edges, last.edges) > 0);
    const words = group.map((one) => (agree ? one.scorer : `${one.state} by ${one.scorer || "a scorer"}`));
    const scorer = [...new Set(words)].filter(Boolean).sort().join(agree ? " and " : ", ");
    return { ...last, state: agree ? last.state : "disputed", scorer };
  }

  // Each RERA has `seen`, the ids that a new decision about it replaces.
  function reras(all, candidates) {
    const current = standing(all);
    const decided = current.filter((one) => one.state !== UNDECIDED);
    const seen = (group) => current.filter((one) => group.some((member) => areOne(one, member))).map((one) => one.id);
    const found = groups(decided).map((group) => ({ ...outcome(group), seen: seen(group) })).filter((one) => one.state !== "removed");
    const keys = new Set(decided.map((one) => one.key));
    const taken = found.map((one) => one.edges);
    for (const one of current.filter((own) => own.state === UNDECIDED).sort((own, other) => other.time - own.time)) {
      if (keys.has(one.key) || taken.some((edges) => mostlyOverlap(edges, one.edges))) continue;
      found.push({ ...one, seen: [one.id] });
      keys.add(one.key);
      taken.push(one.edges);
    }
    taken.push(...decided.map(offeredAt).filter(Boolean));
    const open = candidates.filter((one) => !keys.has(one.key) && !taken.some((edges) => mostlyOverlap(edges, one.edges)));
    return [...found, ...open.map((one) => ({ ...one, seen: [] }))];
  }

  function table(rows) {
    const { prefix, nothing, recording, format } = night.file;
    // Initials hold no comma or quote, and the apostrophe keeps a spreadsheet from running them.
    const asText = (words) => words.replace(/[,;"\s]+/g, " ").replace(/^[=+@-]/, "'$&");
    const cells = rows.toSorted((one, other) => one.edges[0] - other.edges[0] || one.time - other.time).map((one) => [
      one.edges[0].toFixed(3), (one.edges[1] - one.edges[0]).toFixed(3), prefix + one.state, one.source, one.scorer,
      one.time === null ? "" : new Date(one.time).toISOString(), one.id, one.replaces.join(" "), one.key,
    ].map(asText));
    if (!cells.length) cells.push(["", "", nothing, "", "", "", "", "", ""]);
    return [COLUMNS, ...cells.map((row) => [...row, recording, format])].map((row) => `${row}\n`).join("");
  }

  // Formats 1 and 2 gave a model's RERA with its margins.
  function withoutMargins([start, stop]) {
    if (stop - start >= 22) return [start + 2, stop - 10];
    const first = Math.max(stop - 20, Math.min(start, stop - 10), 0);
    return [first, first + 10];
  }

  function fromRow(row) {
    const { prefix, recording, earlier_recording, format } = night.file;
    const number = (text) => Number(text?.replace(",", ".") || NaN);
    if (row.recording && ![recording, earlier_recording].includes(row.recording)) throw new Error("it is the review of another recording");
    if (number(row.format) > format) throw new Error("a later release of Snooze wrote it");
    const state = row.event?.slice(prefix.length).toLowerCase();
    const span = [number(row.onset), number(row.onset) + number(row.duration)];
    if (!["accepted", "rejected", "removed", UNDECIDED].includes(state)) throw new Error("it is no review in CSV");
    if (!(span[0] >= 0 && span[1] > span[0] && span[1] <= night.seconds + 1)) throw new Error("it has times outside this night");
    const written = row.decided || row.saved || "";
    const time = /^\d{4}-\d\d-\d\dT/.test(written) ? Date.parse(written) || null : null;
    const source = ["arousal", "scorer"].includes(row.source) ? row.source : "model";
    if (row.id && row.rera) {
      const replaces = (row.replaces ?? "").split(" ").filter(Boolean);
      return { edges: span, state, source, scorer: (row.scorer ?? "").replace(/^'/, ""), time, id: row.id, replaces, key: row.rera };
    }
    const edges = row.margins === "no" ? span : withoutMargins(span);
    const key = source === "scorer" ? `added ${span[0].toFixed(3)}` : `offered ${edges[0].toFixed(3)} to ${edges[1].toFixed(3)}`;
    const id = `${state}-${span[0].toFixed(3)}-${time ?? 0}`;
    return { edges, state, source, scorer: "", time: state === UNDECIDED ? null : time, id, replaces: [], key };
  }

  // Candidates that wait are left out, since each page has its own.
  function fromTable(text) {
    const lines = text.split(/[\r\n]+/).filter((line) => /\w/.test(line) && !/^"?sep=/i.test(line));
    const delimiter = lines[0]?.match(/[,;\t]/)?.[0] ?? ",";
    const between = new RegExp(`${delimiter}(?=(?:[^"]*"[^"]*")*[^"]*$)`);
    const [headings, ...rows] = lines.map((line) => line.split(between).map((cell) => cell.replaceAll('"', "").trim()));
    if (!headings?.includes("onset")) throw new Error("it is no review in CSV");
    return rows
      .map((cells) => Object.fromEntries(headings.map((heading, place) => [heading, cells[place]])))
      .filter((row) => row.event !== night.file.nothing)
      .map(fromRow)
      .filter((one) => one.state !== UNDECIDED || one.time !== null);
  }

  return { UNDECIDED, overlap, mostlyOverlap, reras, table, fromRow, fromTable };
})();
