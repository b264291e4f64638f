// Draws the signals and the whole night. It knows nothing of decisions but how to show them.
"use strict";
const byId = (id) => document.getElementById(id);
const night = JSON.parse(byId("night").textContent);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const clock = (second) => new Date(1000 * Math.floor(night.origin + second + 1e-6)).toISOString().slice(11, 19);

const viewer = (() => {
  const LEFT = 128, RIGHT = 8, LANE = 17, AXIS = 18, INK = "#1c2430", FAINT = "#5a6575", LINE = "#e2e6ec";
  const HEIGHTS = { EEG: 1.15, EOG: 0.9, chin: 0.6, flow: 1.25, belts: 0.9, SpO2: 0.65, probability: 0.45 };
  const COLOURS = {
    accepted: "#00875f", rejected: "#8a939e", "not reviewed": "#d55e00", arousal: "#a0489b",
    disputed: "#b3261e", version: "#4b3f9e", apnea: "#0072b2", hypopnea: "#3d9bd1", wake: "#8a7f00",
    "leg movement": "#6b4fa3", snore: "#7a6a4f", desaturation: "#b3261e",
    W: "#f3ecb8", N1: "#e0eef8", N2: "#c4ddf0", N3: "#9fc4e4", R: "#f4d3e5",
  };
  const SHADED = { arousal: ["EEG"], apnea: ["flow", "belts"], hypopnea: ["flow", "belts"], desaturation: ["SpO2"] };
  // Each has a lane, since they often coincide with the event that they explain.
  const OTHER_EVENTS = ["leg movement", "snore", "desaturation"].filter((name) => night.scored.some((event) => event[2] === name));
  const LANES = ["stage, epoch", "lab's events", ...OTHER_EVENTS.map((name) => `${name}s`), ...(night.reference.length ? [night.reference_lane] : []), "RERAs"];
  const RERA_LANE = (LANES.length - 1) * LANE, TOP = LANES.length * LANE;
  const STEPS = [1, 1.5, 2, 3, 5, 7];

  function bytes(text) {
    const letters = atob(text), result = new Uint8Array(letters.length);
    for (let index = 0; index < letters.length; index++) result[index] = letters.charCodeAt(index);
    return result;
  }
  const traces = [...night.traces, ...(night.probability ? [{ ...night.probability, label: "probability", group: "probability", off: [] }] : [])];
  for (const trace of traces) {
    trace.levels = bytes(trace.levels);
    trace.floors = new Float32Array(bytes(trace.floors).buffer);
    trace.steps = new Float32Array(bytes(trace.steps).buffer);
  }
  const groups = [...new Set(night.traces.map((trace) => trace.group))].filter((group) => group !== "SpO2");
  const view = { middle: 0, seconds: Math.min(120, night.seconds), group: groups[0], gains: {}, hidden: [], isInverted: false };
  const start = () => view.middle - view.seconds / 2;
  const plotWidth = () => byId("signals").clientWidth - LEFT - RIGHT;
  const xOf = (second) => LEFT + ((second - start()) / view.seconds) * plotWidth();
  const secondAt = (x) => start() + ((x - LEFT) / plotWidth()) * view.seconds;

  function excerpt(trace) {
    const first = Math.max(0, Math.floor(start() * trace.rate));
    const last = Math.min(trace.levels.length, Math.ceil((start() + view.seconds) * trace.rate) + 1);
    const values = new Float32Array(Math.max(last - first, 0));
    for (let index = first; index < last; index++) {
      const block = Math.floor(index / trace.block);
      values[index - first] = trace.floors[block] + trace.steps[block] * trace.levels[index];
    }
    return { first, values };
  }

  // The size of a row's scale bar, which is 70 % of its height. It is the same all night, as on paper.
  function scaleOf(trace) {
    const leads = traces.filter((one) => one.group === "EEG" && one.unit === trace.unit).map((one) => one.spread);
    const spread = trace.group === "EEG" ? Math.max(...leads) : trace.spread;
    const wanted = Math.max(spread, 1e-12) * ({ EEG: 6, EOG: 6, chin: 12 }[trace.group] ?? 3.5);
    const step = Math.round(STEPS.length * Math.log10(wanted)) - (view.gains[trace.group] ?? 0);
    const decade = Math.floor(step / STEPS.length);
    return Number((STEPS[step - decade * STEPS.length] * 10 ** decade).toPrecision(2));
  }

  function pen(canvas) {
    const ratio = window.devicePixelRatio || 1, width = canvas.clientWidth, height = canvas.clientHeight;
    [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
    const context = canvas.getContext("2d");
    context.scale(ratio, ratio);
    context.textBaseline = "middle";
    const box = (colour, alpha, left, top, right, bottom) => {
      Object.assign(context, { fillStyle: colour, globalAlpha: alpha });
      context.fillRect(left, top, right - left, bottom - top);
      context.globalAlpha = 1;
    };
    const text = (words, x, y, colour = INK, align = "left", weight = "") => {
      Object.assign(context, { fillStyle: colour, textAlign: align, font: `${weight} 12px system-ui, sans-serif` });
      context.fillText(words, x, y, x < LEFT && align === "left" ? LEFT - 20 : undefined);
    };
    return { context, width, height, box, text };
  }

  // Where several samples share a pixel, their extremes are drawn, so no spike is lost.
  function drawLine({ context }, trace, { first, values }, yOf, colour) {
    const perPixel = Math.max(1, Math.floor((trace.rate * view.seconds) / plotWidth()));
    const delay = trace.rate <= 1 ? 0.5 : 0;
    context.beginPath();
    for (let index = 0; index < values.length; index += perPixel) {
      const x = xOf((first + index) / trace.rate + delay), part = values.subarray(index, index + perPixel);
      const low = Math.min(...part), high = Math.max(...part), rises = part[0] <= part[part.length - 1];
      const ends = trace.group === "chin" ? [-high, high] : low === high ? [low] : rises ? [low, high] : [high, low];
      for (const value of ends) context.lineTo(x, yOf(value));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: 1, lineJoin: "bevel" });
    context.stroke();
  }

  function drawSaturation(paper, trace, shown, top, bottom) {
    const isOff = (second) => trace.off.some(([from, to]) => from <= second && second < to);
    const read = shown.values.filter((_, index) => !isOff((shown.first + index) / trace.rate));
    const high = Math.min(100, Math.ceil(read.length ? Math.max(...read) : 100));
    const low = Math.min(high - 6, Math.floor(Math.min(100, ...read)));
    const yOf = (value) => bottom - 3 - ((Math.max(value, low) - low) / (high - low)) * (bottom - top - 20);
    drawLine(paper, trace, shown, yOf, "#b3261e");
    const every = Math.max(1, Math.round((view.seconds * trace.rate) / 24));
    shown.values.forEach((value, index) => {
      const second = (shown.first + index) / trace.rate;
      if ((shown.first + index) % every === 0 && !isOff(second)) {
        paper.text(value.toFixed(0), xOf(second + 0.5), yOf(value) - 9, "#b3261e", "center");
      }
    });
    return `${low} to ${high} %`;
  }

  // Returns what to write under the row's name.
  function drawTrace(paper, trace, top, bottom) {
    const shown = excerpt(trace), middle = (top + bottom) / 2, height = bottom - top;
    for (const [from, to] of trace.off) {
      paper.box("#9aa3ad", 0.35, xOf(from), top, xOf(to), bottom);
      if (xOf(to) > LEFT + 70) paper.text("sensor off", Math.max(xOf(from), LEFT) + 4, top + 9, FAINT);
    }
    if (trace.group === "SpO2") return drawSaturation(paper, trace, shown, top, bottom);
    if (trace.group === "probability") {
      const yOf = (value) => bottom - 2 - value * (height - 4);
      paper.box(COLOURS["not reviewed"], 0.35, LEFT, yOf(night.threshold), paper.width, yOf(night.threshold) + 1);
      drawLine(paper, trace, shown, yOf, COLOURS["not reviewed"]);
      return "0 to 1";
    }
    const scale = scaleOf(trace), sign = ["EEG", "EOG"].includes(trace.group) || (trace.group === "flow" && view.isInverted) ? 1 : -1;
    const centre = trace.group === "chin" ? 0 : shown.values.reduce((sum, one) => sum + one, 0) / shown.values.length;
    const yOf = (value) => middle + sign * height * Math.max(-0.9, Math.min(0.9, (0.7 * (value - centre)) / scale));
    drawLine(paper, trace, shown, yOf, ["flow", "belts"].includes(trace.group) ? "#12467a" : INK);
    return `${scale} ${trace.unit || "units"}`;
  }

  function drawLanes({ box, text }, rows) {
    const label = (words, from, to, y, colour) => {
      if (xOf(to) > LEFT + 12) text(words, Math.max(xOf(from), LEFT) + 4, y, colour, "left", "600");
    };
    for (const [from, to, stage] of night.stages) {
      box(COLOURS[stage], 1, xOf(from), 0, xOf(to), LANE - 2);
    }
    const every = 30 * Math.ceil(view.seconds / 480);
    for (let from = every * Math.floor(start() / every); from < start() + view.seconds; from += every) {
      const stage = night.stages.find(([first, last]) => first <= from + 15 && from + 15 < last)?.[2] ?? "";
      if (xOf(from + every) > LEFT + 60) label(`${stage === "R" ? "REM" : stage} #${from / 30 + 1}`, from, from + every, LANE / 2, INK);
    }
    for (const [list, alpha, ending] of [[night.estimated, 0.3, " (estimated)"], [night.scored, 0.85, ""]]) {
      for (const [from, to, name] of list.filter(([one, other]) => one < start() + view.seconds && other > start())) {
        const kind = name.endsWith(" apnea") ? "apnea" : name;
        const top = name === "wake" ? 0 : LANE * (2 + OTHER_EVENTS.indexOf(name)), right = Math.max(xOf(to), xOf(from) + 2);
        if (name === "wake" && night.stages.length) continue;
        box(COLOURS[kind], alpha, xOf(from), top, right, top + LANE - 2);
        const isCovered = ending && night.scored.some(([one, other, event]) => !OTHER_EVENTS.includes(event) && one < to && other > from);
        if (name !== "wake" && !OTHER_EVENTS.includes(name) && !isCovered) label(name + ending, from, to, top + LANE / 2, ending || right - xOf(from) < 7 * name.length ? INK : "#fff");
        for (const row of rows.filter((one) => !ending && SHADED[kind]?.includes(one.trace.group))) {
          box(COLOURS[kind], 0.12, xOf(from), row.top, right, row.bottom);
        }
      }
    }
  }

  // What the model is judged against.
  function drawReference({ box, text }, bottom) {
    const top = RERA_LANE - LANE;
    for (const [from, to, words, isMissed] of night.reference) {
      const colour = isMissed ? COLOURS.disputed : FAINT;
      box(colour, 0.9, xOf(from), top, xOf(to), RERA_LANE - 2);
      if (isMissed) box(colour, 0.08, xOf(from), RERA_LANE, xOf(to), bottom);
      const left = Math.max(xOf(from), LEFT), fits = xOf(to) - left > 8 * words.length;
      if (xOf(to) > LEFT) text(words, (fits ? left : xOf(to)) + 5, top + LANE / 2, fits ? "#fff" : colour, "left", "600");
    }
  }

  function drawReras({ box, text }, reras, chosen, bottom) {
    for (const rera of reras) {
      const [left, right] = rera.edges.map(xOf), colour = COLOURS[rera.state], width = rera === chosen ? 2 : 1;
      box(colour, rera === chosen ? 0.1 : 0.05, left, RERA_LANE, right, bottom);
      box(colour, rera === chosen ? 1 : 0.55, left, RERA_LANE, right, TOP - 2);
      for (const x of [left, right]) box(colour, 0.9, x - width / 2, RERA_LANE, x + width / 2, bottom);
      const words = rera.source === "lab" ? "the lab's RERA" : rera.state === "not reviewed" ? "candidate" : rera.state + (rera.whose ? `: ${rera.whose}'s` : "");
      if (right > LEFT + 30) text(words, Math.max(left, LEFT) + 5, RERA_LANE + LANE / 2, rera === chosen ? "#fff" : INK, "left", "600");
    }
  }

  // Another person's edges hang below the lane, over the signals.
  function drawVersions({ box, text }, reras, bottom) {
    for (const { edges, whose } of reras.flatMap((rera) => rera.versions)) {
      const [left, right] = edges.map(xOf);
      box(COLOURS.version, 0.9, left, TOP, right, TOP + LANE - 2);
      for (let y = TOP; y < bottom - 6; y += 10) {
        for (const x of [left, right]) box(COLOURS.version, 1, x - 1, y, x + 1, y + 6);
      }
      if (right > LEFT + 30) text(`${whose}'s`, Math.max(left, LEFT) + 5, TOP + LANE / 2, "#fff", "left", "600");
    }
  }

  function drawSignals(reras, chosen) {
    const paper = pen(byId("signals")), { box, text, width, height } = paper, bottom = height - AXIS;
    const visible = traces.filter((trace) => !view.hidden.includes(trace.name));
    const unit = (bottom - TOP) / visible.reduce((sum, trace) => sum + HEIGHTS[trace.group], 0);
    let edge = TOP;
    const rows = visible.map((trace) => ({ trace, top: edge, bottom: (edge += unit * HEIGHTS[trace.group]) }));
    const step = [1, 5, 10, 30, 60, 120].find((one) => view.seconds / one <= 30);
    for (let second = Math.ceil(start() / step) * step; second <= start() + view.seconds; second += step) {
      box(second % 30 ? "#eef1f5" : "#c5cbd3", 1, xOf(second), TOP, xOf(second) + 1, bottom);
      if (second % (step * (step === 1 ? 5 : 2)) === 0) text(clock(second), xOf(second), height - AXIS / 2, FAINT, "center");
    }
    drawLanes(paper, rows);
    drawReference(paper, bottom);
    drawReras(paper, reras, chosen, bottom);
    for (const row of rows) row.scale = drawTrace(paper, row.trace, row.top, row.bottom);
    drawVersions(paper, reras, bottom);
    box("#fff", 1, 0, 0, LEFT, height);
    LANES.forEach((name, lane) => text(name, 8, (lane + 0.5) * LANE, FAINT));
    for (const { trace, top, bottom: end, scale } of rows) {
      const middle = (top + end) / 2, hasBar = groups.includes(trace.group);
      box(LINE, 1, 0, top, width, top + 1);
      if (trace.group === view.group) box("#e3edf7", 1, 0, top + 1, LEFT, end);
      // A low row has room for its name alone.
      const isLow = end - top < 27;
      text(trace.label + (trace.group === "flow" && view.isInverted ? " (inv.)" : ""), 8, isLow ? middle : middle - 7, INK, "left", "600");
      if (!isLow) text(scale, hasBar ? LEFT - 14 : 8, middle + 7, FAINT, hasBar ? "right" : "left");
      if (hasBar) box(INK, 1, LEFT - 9, middle - 0.35 * (end - top), LEFT - 7, middle + 0.35 * (end - top));
    }
    return rows;
  }

  function drawWhole(reras) {
    const { box, text, width, height } = pen(byId("whole"));
    const x = (second) => LEFT + (second / night.seconds) * (width - LEFT - RIGHT);
    text("whole night", 8, height / 2, FAINT);
    for (const [from, to, stage] of night.stages) {
      const y = 3 + 6 * ["W", "R", "N1", "N2", "N3"].indexOf(stage);
      box(stage === "R" ? "#b8407f" : FAINT, 1, x(from), y, x(to), y + 3);
    }
    for (const { edges, state } of reras) box(COLOURS[state], 1, x(edges[0]), 34, Math.max(x(edges[1]), x(edges[0]) + 2), 43);
    box(INK, 0.25, x(start()), 0, Math.max(x(start() + view.seconds), x(start()) + 3), height);
  }

  return {
    view, groups, xOf, secondAt, excerpt, rows: [],
    secondInWhole: (x) => ((x - LEFT) / plotWidth()) * night.seconds,
    isOnSignals: (x) => x >= LEFT,
    draw(reras, chosen) {
      view.seconds = Math.min(Math.max(view.seconds, 7.5), 960, night.seconds);
      view.middle = Math.min(Math.max(view.middle, view.seconds / 2), night.seconds - view.seconds / 2);
      const near = reras.filter((rera) => [rera, ...rera.versions].some(({ edges }) => edges[1] > start() && edges[0] < start() + view.seconds));
      this.rows = drawSignals(near, chosen);
      drawWhole(reras);
      byId("shown").textContent = `${clock(start())} to ${clock(start() + view.seconds)}`;
    },
  };
})();
