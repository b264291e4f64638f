// The table that a review is saved as, which review_file.py reads too.
"use strict";
const reviewFile = (() => {
  const { UNDECIDED } = decisions;
  const COLUMNS = ["onset", "duration", "event", "source", "scorer", "decided", "id", "replaces", "rera", "recording", "format"];

  function write(rows) {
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

  const lengthened = (stop) => [Math.max(stop - 10, 0), Math.max(stop, 10)];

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
      return { edges: span[1] - span[0] < 9.999 ? lengthened(span[1]) : span, state, source, scorer: (row.scorer ?? "").replace(/^'/, ""), time, id: row.id, replaces, key: row.rera };
    }
    const edges = row.margins === "no" ? span : withoutMargins(span);
    const key = source === "scorer" ? `added ${span[0].toFixed(3)}` : `offered ${edges[0].toFixed(3)} to ${edges[1].toFixed(3)}`;
    const id = `${state}-${span[0].toFixed(3)}-${time ?? 0}`;
    return { edges, state, source, scorer: "", time: state === UNDECIDED ? null : time, id, replaces: [], key };
  }

  // Candidates that wait are left out, since the page brings them.
  function read(text) {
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

  const nameFor = (scorer) => `${night.record}.review.${scorer.replace(/[^\p{L}\p{N}]/gu, "-")}.csv`;

  return { write, read, fromRow, nameFor };
})();
