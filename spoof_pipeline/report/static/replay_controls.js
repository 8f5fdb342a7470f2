// The buttons, keys and tables around a replay. The address keeps the event in view, as #seq=N.
"use strict";

const known = (rows, name) => rows.some((row) => (row[name] ?? null) !== null);
const clockColumn = (book, title, key) => ({ title, key, kind: "tight", show: (row) => book.timeText(row[key], Math.min(book.data.time_decimals, 6)) });

function listOrders(replay) {
  const { book } = replay, orders = replay.orders.map((order) => ({ ...order, lifetime_s: order.rests_on ? null : lifetime(order) }));
  const left = clockColumn(book, "Left", "cancelled_time");
  const columns = [
    replay.cycles.length > 1 && numeric(WORDS.cycle, "cycle", decimal),
    orders.some((order) => order.role !== "withdrawn") &&
      { title: "Role", key: "role", kind: "tight", show: ({ role }) => element("span", { className: `role ${role}` }, WORDS[role]) },
    { title: "Order", key: "order_id", kind: "clip" },
    { title: "Trader", key: "trader", kind: "clip" },
    { title: "Side", key: "side" },
    numeric("Price", "price", (price) => book.priceText(price)),
    numeric("Size", "size", (size) => book.sizeText(size)),
    numeric("× usual depth", "size_to_depth", (ratio) => decimal(ratio, 2), "Over the usual size of the five best levels"),
    numeric("Levels ahead", "levels_ahead", decimal, "Occupied levels with a better price when it was placed"),
    clockColumn(book, "Placed", "placed_time"),
    { ...left, show: (row) => (row.rests_on ? "later" : left.show(row)) },
    numeric("Rested (s)", "lifetime_s", (seconds) => decimal(seconds, 3)),
    numeric("Filled", "filled_share", (share) => (share === null ? "–" : `${decimal(100 * share, 0, 1)}%`)),
    numeric("Traded", "traded_size", (size) => book.sizeText(size), "By all market orders while a withdrawn order rested, or by a genuine order itself"),
  ];
  const pick = (order) => {
    const cycle = replay.cycles.find((one) => one.cycle === order.cycle);
    const seq = order.role === "genuine" ? order.cancelled_seq : order.placed_seq;
    if (cycle) replay.showCycle(cycle, seq);
    else replay.goTo(seq);
    byId("replay").scrollIntoView({ behavior: "smooth" });
  };
  const shown = columns.filter((column) => column && (!orders.length || known(orders, column.key)));
  new Table(byId("orders"), shown, orders, { pageSize: 12, pick });
}

function listCycles(replay) {
  const { book } = replay, cycles = replay.cycles.map((cycle) => ({ ...cycle, seconds: (cycle.end - cycle.start) / 1e9 }));
  const size = (title, key, hint) => numeric(title, key, (value) => book.sizeText(value), hint);
  const lead = (row) => row.alert_id
    ? element("a", { href: `${DATA.root}alerts/${encodeURIComponent(row.alert_id)}.html` }, `In alert ${row.alert_id}`)
    : (window.leadButton?.(row.lead) ?? "");
  const columns = [
    numeric(WORDS.cycle, "cycle", decimal),
    clockColumn(book, "Start", "start"),
    numeric("Length", "seconds", lasting),
    { title: "Side", key: "side" },
    numeric("Orders", "orders", decimal),
    size("Shown", "size", "The most that rested at once"),
    size("Bought meanwhile", "bought", "By all market orders"),
    size("Sold meanwhile", "sold", "By all market orders"),
    cycles.some((cycle) => cycle.filled) && size("Genuine fills", "filled"),
    known(cycles, "trader") && { title: "Trader", key: "trader", kind: "clip" },
    known(cycles, "score") && numeric("Score", "score", (score) => decimal(score, 1)),
    known(cycles, "excuse") && { title: "Discounted as", key: "excuse", kind: "clip" },
    known(cycles, "lead") && { title: "Queue", key: "alert_id", show: lead },
  ];
  const pick = (row) => {
    replay.showCycle(replay.cycles[cycles.indexOf(row)]);
    byId("replay").scrollIntoView({ behavior: "smooth" });
  };
  const sortedBy = known(cycles, "score") ? "score" : null;
  new Table(byId("cycles"), columns.filter(Boolean), cycles, { pageSize: 12, pick, sortedBy, empty: "No cycle in this stretch." });
}

// Halfway between the spread and the nearest suspect level, where not all levels fit.
function centreLadder() {
  const ladder = byId("ladder"), box = ladder.parentElement, spread = ladder.querySelector(".inside").offsetTop;
  const suspects = [...ladder.querySelectorAll(".suspect")].map((cell) => cell.offsetTop - spread);
  box.scrollTop = spread + (suspects.sort((a, b) => Math.abs(a) - Math.abs(b))[0] ?? 0) / 2 - box.clientHeight / 2;
}

function connect(replay) {
  const toTime = (text) => {
    const time = replay.book.timeOf(text) + 1e5, book = replay.books.findLast((one) => one.span[0] <= time) ?? replay.book;
    replay.goTo(book.seq[Math.max(countUpTo(book.time, time) - 1, 0)]);
  };
  const clicks = {
    previous: () => replay.move(-1), next: () => replay.move(1),
    "previous-key": () => replay.goToKey(-1), "next-key": () => replay.goToKey(1),
    "previous-cycle": () => replay.turn(-1), "next-cycle": () => replay.turn(1),
    whole: () => replay.zoom(...replay.book.span), play: () => replay.play(),
  };
  for (const [id, action] of Object.entries(clicks)) byId(id).onclick = action;
  byId("position").oninput = (event) => replay.go(Number(event.target.value));
  byId("seq").onchange = (event) => replay.goTo(Number(event.target.value));
  byId("levels").onchange = () => (replay.go(replay.step), centreLadder());
  onKeys({
    ArrowLeft: (event) => (event.shiftKey ? replay.goToKey(-1) : replay.move(-1)), "[": () => replay.turn(-1),
    ArrowRight: (event) => (event.shiftKey ? replay.goToKey(1) : replay.move(1)), "]": () => replay.turn(1),
  });
  let noted = replay.seq;
  setInterval(() => noted === replay.seq || history.replaceState(null, "", `#seq=${(noted = replay.seq)}`), 400);
  if (!window.Plotly) return;
  byId("depth").on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.some(Boolean)) replay.zoom(...ends.map((text, at) => (text ? replay.book.timeOf(text) : replay.view[at])));
  });
  byId("depth").on("plotly_click", ({ points }) => toTime(points[0].x));
  byId("episode").on?.("plotly_click", ({ points: [point] }) =>
    replay.cycles.length === 1 ? toTime(point.x) : replay.showCycle(replay.cycles[point.pointIndex]));
}

// Of the side with more cycles, one of median size that is neither the first nor the last.
function typicalCycle(cycles) {
  const sides = SIDE_NAMES.map((side) => cycles.filter((cycle) => cycle.side === side));
  let most = sides[Number(sides[ASK].length > sides[BID].length)];
  if (most.some((cycle) => cycle.genuine.length)) most = most.filter((cycle) => cycle.genuine.length);
  const inner = most.length > 2 ? most.slice(1, -1) : most;
  return [...inner].sort((a, b) => a.size - b.size)[inner.length >> 1];
}

start(async () => {
  const replay = new Replay(DATA.replay), { cycles } = replay;
  const asked = Number(new URLSearchParams(location.hash.slice(1)).get("seq"));
  const first = DATA.open_seq ? undefined : (cycles.find((cycle) => cycle.cycle === DATA.open_cycle) ?? typicalCycle(cycles));
  const deepest = first?.own.reduce((most, order) => Math.max(most, order.levels_ahead), 0) ?? 0;
  byId("levels").value = deepest < 10 ? 10 : deepest < 20 ? 20 : 50;
  byId("cycle-steps").hidden = cycles.length < 2;
  byId("episode").hidden = !cycles.length;
  if (byId("orders")) listOrders(replay);
  if (byId("cycles")) listCycles(replay);
  if (first) replay.showCycle(first);
  else replay.goTo(DATA.open_seq, replay.span);
  if (asked) replay.goTo(asked);
  centreLadder();
  await replay.drawing;
  connect(replay);
});
