// The night report's signal viewer and event table. The page reads without it.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const night = JSON.parse(byId("night").textContent);
  const bytes = (text) => {
    const letters = atob(text), result = new Uint8Array(letters.length);
    for (let index = 0; index < letters.length; index++) result[index] = letters.charCodeAt(index);
    return result;
  };
  for (const trace of [...night.traces, ...night.outputs]) {
    trace.levels = bytes(trace.levels);
    trace.floors = new Float32Array(bytes(trace.floors).buffer);
    trace.steps = new Float32Array(bytes(trace.steps).buffer);
  }

  const clock = (second) => new Date(1000 * Math.floor(night.origin + second + 1e-6)).toISOString().slice(11, 19);

  function excerpt(trace, start, stop, delay = 0) {
    const first = Math.max(0, Math.floor(start * trace.rate) - 1);
    const count = Math.max(0, Math.min(trace.levels.length, Math.ceil(stop * trace.rate) + 1) - first);
    const x = Float64Array.from({ length: count }, (_, index) => (first + index) / trace.rate + delay);
    const y = x.map((_, index) => {
      const block = Math.floor((first + index) / trace.block);
      return trace.floors[block] + trace.steps[block] * trace.levels[first + index];
    });
    return { x, y };
  }

  // From the top: a row a signal, the probabilities, the events found, and the reference's.
  const floor = -night.traces.length - 1.2;
  const lanes = { found: floor - 0.45, reference: floor - 0.95 };
  if (!Object.keys(night.reference).length) delete lanes.reference;
  const plot = Bokeh.Plotting.figure({
    height: 46 * night.traces.length + 170, sizing_mode: "stretch_width", tools: "", toolbar_location: null,
    x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
    y_range: new Bokeh.Range1d({ start: Math.min(...Object.values(lanes)) - 0.35, end: 0.7 }),
    min_border_left: 150,
  });
  const source = (data) => new Bokeh.ColumnDataSource({ data });
  const field = (name) => ({ field: name });
  const bars = source({ left: [], right: [], top: [], bottom: [], colour: [], alpha: [] });
  const lines = source({ xs: [], ys: [], colour: [], width: [] });
  plot.quad({
    source: bars, left: field("left"), right: field("right"), top: field("top"), bottom: field("bottom"),
    fill_color: field("colour"), fill_alpha: field("alpha"), line_color: null,
  });
  plot.multi_line({ source: lines, xs: field("xs"), ys: field("ys"), line_color: field("colour"), line_width: field("width") });
  plot.ygrid.visible = false;

  function label(axis, names) {
    axis.ticker = new Bokeh.FixedTicker({ ticks: [...names.keys()] });
    axis.major_label_overrides = names;
  }

  function drawLines(start, stop) {
    const data = { xs: [], ys: [], colour: [], width: [] }, names = new Map();
    const add = (x, y, colour, width) => {
      data.xs.push(x); data.ys.push(y); data.colour.push(colour); data.width.push(width);
    };
    night.traces.forEach((trace, row) => {
      const { x, y } = excerpt(trace, start, stop), sorted = y.slice().sort();
      const low = sorted[Math.floor(0.002 * sorted.length)], high = sorted[Math.floor(0.998 * sorted.length)];
      const range = Math.max(high - low, trace.percent ? 4 : 1e-12);
      add(x, y.map((value) => 0.85 * Math.min(0.7, Math.max(-0.7, (value - (low + high) / 2) / range)) - row), "#26323f", 0.7);
      names.set(-row, trace.percent ? `${trace.name} ${Math.round(low)}-${Math.round(high)} %` : trace.name);
    });
    for (const level of [0, 1.5]) add([start, stop], [floor + level, floor + level], "#c5cbd3", 1);
    for (const output of night.outputs) {
      const { x, y } = excerpt(output, start, stop, 0.5);
      add(x, y.map((value) => floor + 1.5 * value), night.colours[output.name], 2);
    }
    names.set(floor + 0.75, "probability, 0 to 1");
    for (const [name, level] of Object.entries(lanes)) names.set(level, name === "reference" ? "scored" : name);
    lines.data = data;
    label(plot.yaxis, names);
  }

  function drawBars(start, stop) {
    const data = { left: [], right: [], top: [], bottom: [], colour: [], alpha: [] };
    const add = (...values) => Object.keys(data).forEach((key, index) => data[key].push(values[index]));
    for (const [lane, level] of Object.entries(lanes)) {
      for (const [kind, spans] of Object.entries(night[lane])) {
        for (const [left, right] of spans.filter((span) => span[0] < stop && span[1] > start)) {
          add(left, right, level + 0.18, level - 0.18, night.colours[kind], 0.75);
          if (lane === "found") add(left, right, 0.7, floor, night.colours[kind], 0.09);
        }
      }
    }
    night.traces.forEach((trace, row) => {
      for (const [left, right] of trace.off) add(left, right, 0.48 - row, -0.48 - row, night.colours.off, 0.4);
    });
    bars.data = data;
  }

  const view = { middle: 0, seconds: 120 };
  function show(middle, seconds = view.seconds) {
    view.seconds = Math.min(Math.max(seconds, 10), 1920, night.seconds);
    view.middle = Math.min(Math.max(middle, view.seconds / 2), night.seconds - view.seconds / 2);
    const start = view.middle - view.seconds / 2, stop = start + view.seconds;
    drawLines(start, stop);
    drawBars(start, stop);
    const step = [1, 2, 5, 10, 15, 30, 60, 120, 300].find((one) => view.seconds / one <= 9), ticks = new Map();
    for (let tick = Math.ceil((night.origin + start) / step) * step - night.origin; tick <= stop; tick += step) {
      ticks.set(tick, clock(tick));
    }
    label(plot.xaxis, ticks);
    plot.xgrid.ticker = new Bokeh.FixedTicker({ ticks: [...ticks.keys()] });
    plot.x_range.setv({ start, end: stop });
    const [left, width] = night.map;
    byId("cursor").style.left = `${100 * (left + (width * start) / night.seconds)}%`;
    byId("cursor").style.width = `${(100 * width * view.seconds) / night.seconds}%`;
    byId("shown").textContent = `${clock(start)} to ${clock(stop)}`;
  }

  const body = document.querySelector("#events tbody");
  const rows = () => (body ? [...body.rows] : []);
  const number = (row, column) => parseFloat(row.cells[column].textContent);
  const middleOf = (row) => number(row, 1) + Math.min(number(row, 2), view.seconds / 2) / 2;
  let chosen = null;

  function choose(row) {
    chosen?.removeAttribute("aria-selected");
    chosen = row;
    if (!row) return;
    row.setAttribute("aria-selected", "true");
    show(middleOf(row));
    // Only the list scrolls, so that the signals stay in sight.
    const list = byId("list"), offset = row.getBoundingClientRect().top - list.getBoundingClientRect().top;
    if (offset < 40 || offset > list.clientHeight - 40) list.scrollTop += offset - list.clientHeight / 2;
  }

  function move(direction) {
    const listed = rows().filter((row) => !row.hidden), place = listed.indexOf(chosen);
    const ahead = listed
      .filter((row) => direction * (middleOf(row) - view.middle) > 0)
      .sort((one, other) => direction * (middleOf(one) - middleOf(other)));
    const row = place < 0 ? ahead[0] : listed[place + direction];
    if (row) choose(row);
  }

  function filter() {
    const kind = byId("kind").value, verdict = byId("verdict").value;
    for (const row of rows()) {
      row.hidden = Boolean(
        (kind && row.dataset.kind !== kind) || (number(row, 4) || 0) < byId("least").valueAsNumber ||
        (byId("arousal").value && row.dataset.arousal !== byId("arousal").value) ||
        (verdict && row.cells[5].textContent !== verdict),
      );
    }
    byId("count").textContent = `${rows().filter((row) => !row.hidden).length} of ${rows().length} rows`;
  }

  function sortBy(heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    // Clock times go by onset, so that the night does not break at midnight.
    const column = heading.cellIndex || 1, text = (row) => row.cells[column].textContent;
    const order = column === 3 || column > 4
      ? (one, other) => text(one).localeCompare(text(other))
      : (one, other) => (number(one, column) || 0) - (number(other, column) || 0);
    for (const cell of heading.parentNode.cells) cell.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...rows().sort((one, other) => sign * order(one, other)));
  }

  const actions = {
    previous: () => move(-1),
    next: () => move(1),
    earlier: () => show(view.middle - view.seconds / 2),
    later: () => show(view.middle + view.seconds / 2),
    closer: () => show(view.middle, view.seconds / 2),
    wider: () => show(view.middle, view.seconds * 2),
  };
  const keys = {
    ArrowLeft: "previous", p: "previous", ArrowRight: "next", n: "next",
    ",": "earlier", ".": "later", "+": "closer", "=": "closer", "-": "wider",
  };
  for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
  document.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
    event.preventDefault();
    actions[keys[event.key]]();
  });
  byId("map").addEventListener("click", (event) => {
    const box = byId("map").getBoundingClientRect(), [left, width] = night.map;
    choose(null);
    show((((event.clientX - box.left) / box.width - left) / width) * night.seconds);
    byId("viewer").scrollIntoView({ block: "nearest" });
  });
  if (body) {
    body.addEventListener("click", (event) => {
      choose(event.target.closest("tr"));
      byId("viewer").scrollIntoView({ block: "nearest" });
    });
    for (const heading of document.querySelectorAll("#events th")) heading.addEventListener("click", () => sortBy(heading));
    for (const type of ["input", "change"]) byId("filters").addEventListener(type, filter);
    if (!body.querySelector("[data-kind=target_arousal]")) byId("kind").value = "";
    byId("filters").hidden = false;
    filter();
  }
  byId("viewer").hidden = byId("cursor").hidden = false;
  show(0);
  choose(rows().find((row) => !row.hidden && number(row, 4)) ?? null);
  Bokeh.Plotting.show(plot, byId("signals")).then(() => document.body.classList.add("live"));
})();
