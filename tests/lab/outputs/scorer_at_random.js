// Presses keys, drags and changes scorers at random in a night's page. It returns the saved files, and the rules that broke.
let [seed, steps] = arguments;
const below = (count) => (seed = (seed * 48271) % 2147483647) % count;
const oneOf = (items) => items[below(items.length)];
const files = [], broken = [];
const reras = () => review.reras(page.state);
const inShort = (one) => `${one.edges} ${one.state} ${one.scorer} ${one.difference}`;
const listed = () => reras().map(inShort).join("; ");
const without = (list, other) => list.split("; ").filter((one) => !other.includes(one));
const change = (list) => `${without(listed(), list)} for ${without(list, listed())}`;
const log = () => JSON.stringify(page.state.decisions);
const canvas = byId("signals");
viewer.draw = canvas.setPointerCapture = HTMLAnchorElement.prototype.click = () => {};

const press = (key) => document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));

function save() {
  files.push(review.table(page.state));
  press("s");
}

function drag(from, to) {
  viewer.view.middle = from;
  for (const [type, second] of [["pointerdown", from], ["pointerup", to]]) {
    canvas.dispatchEvent(new PointerEvent(type, { clientX: viewer.xOf(second) }));
  }
}

// Each does something, and returns the RERAs of which it may change one.
function byKey(rera) {
  document.querySelector(`tr[data-key="${rera.key}"]`).click();
  press(oneOf([..."aaarrtthjklxi"]));
  return [rera];
}

function byEdge(rera) {
  if (rera.source === "lab") return byDrawing();
  const edge = oneOf(rera.edges), atHand = reras().filter((one) => one.edges.some((other) => Math.abs(other - edge) < 1));
  drag(edge, edge + below(101) - 50);
  return atHand;
}

function byDrawing() {
  const start = below(night.seconds), edges = [start, start + 3 + below(40)];
  const under = reras().filter((one) => decisions.shared(one.edges, edges) > -1);
  drag(...edges);
  return under;
}

for (let step = 0; step < steps; step++) {
  const rule = (holds, words) => holds || broken.push(`step ${step}: ${words}`);
  if (!below(15) && !night.scorer) {
    byId("initials").value = oneOf(["AB", "CD"]);
    byId("initials").dispatchEvent(new Event("change"));
  }
  if (!below(15)) save();
  if (!below(6)) [..."uuy"].slice(below(3)).forEach(press);

  const before = { state: page.state, reras: reras(), listed: listed(), log: log() };
  const differing = reras().filter((one) => one.versions.length);
  const named = oneOf([byKey, byKey, byKey, byEdge, byDrawing])(oneOf(differing.length && !below(3) ? differing : reras()));
  const now = new Set(reras().map((one) => `${one.edges} ${one.state} ${one.scorer}`));
  const lost = before.reras.filter((one) => one.members.length && !now.has(`${one.edges} ${one.state} ${one.scorer}`));
  rule(lost.length <= 1 && lost.every((one) => named.includes(one)), `it changed ${lost.map(inShort)}`);
  rule(before.state.decisions.every((one, place) => one === page.state.decisions[place]), "a decision was rewritten");
  const made = page.state.decisions.slice(before.state.decisions.length);
  rule(made.every((one) => one.scorer === (byId("initials").value || page.state.unsigned)), "another person got the credit");
  if (!made.length || below(3)) continue;

  const after = { listed: listed(), log: log() }, isSaved = !below(3);
  if (isSaved) save();
  press("u");
  rule(listed() === before.listed && (isSaved || log() === before.log), `undo gave ${change(before.listed)}`);
  if (below(2)) continue;
  press("y");
  rule(listed() === after.listed && log() === after.log, `redo gave ${change(after.listed)}`);
}
save();
return [files, broken];
