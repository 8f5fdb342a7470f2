// A replay's two figures: the depth heat map, rebuilt for whatever stretch is in view, and the strip of cycles.
"use strict";

const COLUMNS = 480, MAX_BANDS = 56, MIN_TICKS = 12;
const ROLES = {
  withdrawn: { line: COLOURS.orange, fill: "#f3a770" }, genuine: { line: COLOURS.green, fill: "#7fd1b5" }, other: { line: "#cc79a7", fill: "#e5bcd3" },
};
const MAX_MARKS = 600; // of trades, the largest. More would hide the book
const DEPTH_SCALE = [[0, "#eef4f9"], [0.45, "#b4d2e8"], [1, "#4f93c2"]];

// The prices to show, in bands of whole ticks: what was quoted, the current cycle, and other orders near by.
function priceBands(book, orders, cycle, firstRow, lastRow) {
  let low = Infinity, high = -Infinity;
  const take = (price) => Number.isNaN(price) || ([low, high] = [Math.min(low, price), Math.max(high, price)]);
  // An auction's best prices lie far apart.
  for (let row = firstRow; row <= lastRow; row++) if (!book.isCrossed(row)) book.tops.forEach((tops) => take(tops[row]));
  if (low > high) orders.forEach(({ price }) => take(price));
  const [from, to] = [low - MIN_TICKS * book.data.tick, high + MIN_TICKS * book.data.tick];
  orders.forEach(({ price, cycle: own }) => (!cycle || own !== cycle.cycle) && (price < from || price > to) || take(price));
  if (low > high) low = high = book.prices.at(-1);
  const { tick } = book.data, ticks = (high - low) / tick;
  const room = Math.max(0.28 * ticks, (MIN_TICKS - ticks) / 2, 3);
  const width = tick * Math.ceil((ticks + 2 * room) / MAX_BANDS);
  const first = Math.round((low - room * tick) / width), count = Math.round((high + room * tick) / width) - first + 1;
  return {
    count,
    middles: Array.from({ length: count }, (_, at) => Number(((first + at) * width).toFixed(9))),
    of: (price) => Math.max(-1, Math.min(count, Math.round(price / width) - first)),
    range: [(first - 0.5) * width, (first + count - 0.5) * width],
    isTick: width === tick,
  };
}

// The scale ignores a few outsize levels, but reaches the suspect orders.
function heatTrace(book, [start, end], bands, orders) {
  const z = book.depth(start, end, COLUMNS, bands.of, bands.count);
  const sorted = Float64Array.from(z.flat().filter(Boolean)).sort();
  return {
    type: "heatmap", z, y: bands.middles, zmin: 0,
    zmax: orders.reduce((most, order) => Math.max(most, order.size), sorted[Math.floor(0.98 * sorted.length)] ?? 1),
    x: Array.from({ length: COLUMNS }, (_, at) => book.stamp(start + ((at + 0.5) * (end - start)) / COLUMNS)),
    colorscale: DEPTH_SCALE, hoverongaps: false,
    colorbar: {
      title: { text: "Resting size", side: "right", font: { size: 12 } }, separatethousands: true, exponentformat: "none",
      thickness: 10, outlinewidth: 0, xpad: 6, ypad: 0,
    },
    hovertemplate: `%{x|%H:%M:%S.%L}<br>%{z:,.6~r} ${bands.isTick ? "at" : "around"} %{y}<extra></extra>`,
  };
}

function topTrace(book, side, firstRow, lastRow, end) {
  const tops = book.tops[side], x = [], y = [];
  for (let row = firstRow; row <= lastRow; row++) {
    const lasts = book.time[row + 1] !== book.time[row] && (row === firstRow || book.step[row] !== PASSED);
    if (lasts && tops[row] !== y.at(-1)) x.push(book.stamp(book.time[row])), y.push(tops[row]);
  }
  x.push(book.stamp(Math.min(end, book.span[1]))), y.push(y.at(-1));
  return {
    x, y, mode: "lines", name: side === BID ? "Best bid" : "Best ask", hoverinfo: "skip",
    line: { shape: "hv", width: 1.3, color: side === BID ? "#004a75" : COLOURS.ink, dash: side === BID ? "2px,2px" : "solid" },
  };
}

function restingTrace(book, orders, role, width) {
  const text = orders.map((order) =>
    `${WORDS[role]} ${plain(order.order_id ?? "")}<br>${book.sizeText(order.size)} to ${order.side} ` +
    `at ${book.priceText(order.price)}, for ${order.rests_on ? "over " : ""}${lasting(lifetime(order))}`);
  return {
    x: orders.flatMap((order) => [book.stamp(order.placed_time), book.stamp(order.cancelled_time), null]),
    y: orders.flatMap((order) => [order.price, order.price, null]),
    text: text.flatMap((label) => [label, label, ""]),
    mode: "lines", name: WORDS[role], hoverinfo: "text", line: { color: ROLES[role].line, width },
  };
}

function orderTraces(book, orders, crowded) {
  const [withdrawn, genuine, other] = Object.keys(ROLES).map((role) => orders.filter((order) => order.role === role));
  const resting = restingTrace(book, withdrawn, "withdrawn", crowded ? 4 : 9), ended = withdrawn.filter((order) => !order.rests_on);
  const cancelled = {
    x: ended.map((order) => book.stamp(order.cancelled_time)), y: ended.map((order) => order.price),
    mode: "markers", name: "Cancelled", hoverinfo: "skip",
    marker: { symbol: "x", size: crowded ? 5 : 11, color: crowded ? COLOURS.orange : "#7a3000", line: { color: "#fff", width: crowded ? 0 : 1 } },
  };
  return [restingTrace(book, other, "other", 3), resting, cancelled, restingTrace(book, genuine.filter(lifetime), "genuine", crowded ? 3 : 5)];
}

function tradeTraces(book, trades, crowded) {
  const largest = trades.reduce((most, trade) => Math.max(most, trade.size), 0);
  const marks = (own, name, marker) => ({
    x: own.map((trade) => book.stamp(trade.time)), y: own.map((trade) => trade.price),
    text: own.map((trade) => `${name}<br>${book.sizeText(trade.size)} at ${book.priceText(trade.price)}`),
    mode: "markers", name, hoverinfo: "text", marker: { opacity: 1, ...marker },
  });
  const market = [1, 0].map((isBuy) => {
    const own = trades.filter((trade) => trade.is_buy === isBuy);
    return marks(own, isBuy ? "Market buy" : "Market sell", {
      symbol: isBuy ? "triangle-up" : "triangle-down",
      size: own.map((trade) => (crowded ? 0.55 : 1) * (8 + 9 * Math.sqrt(trade.size / largest))),
      color: isBuy ? COLOURS.ink : "#fff", line: { color: isBuy ? "#fff" : COLOURS.ink, width: 1 },
    });
  });
  const ring = { symbol: "circle-open", size: crowded ? 12 : 22, color: COLOURS.green, line: { width: crowded ? 2 : 3 } };
  return [...market, marks(trades.filter((trade) => trade.genuine), WORDS.fill, ring)];
}

// Three numbered notes that tell one cycle's story on the figure itself.
function cycleNotes(book, cycle, [start, end], [low, high], shown) {
  const outward = cycle.side === "sell" ? 1 : -1, { trade } = cycle;
  const beside = (price, share) => Math.min(Math.max(price + outward * share * (high - low), low + 0.04 * (high - low)), high - 0.04 * (high - low));
  const edge = outward * shown.reduce((most, order) => Math.max(most, outward * order.price), -Infinity);
  const first = cycle.own.find((order) => order.placed_time === cycle.start);
  const last = cycle.own.find((order) => order.cancelled_time === cycle.end);
  const traded = ["bought", "sold"].filter((name) => cycle[name]).map((name) => `${book.sizeText(cycle[name])} ${name}`);
  const moved = sumOf(cycle.own, "size") > 2 * cycle.size, delay = trade && (cycle.end - trade.time) / 1e9;
  const fills = trade?.genuine && cycle.genuine.length &&
    (moved ? "The last genuine fill" : `${WORDS.fill}: ${book.sizeText(cycle.filled)} ${cycle.genuine[0].side === "buy" ? "bought" : "sold"}`);
  const third = trade && (3 * (trade.time - start)) / (end - start);
  const gone = moved ? `Gone after ${lasting((cycle.end - cycle.start) / 1e9)} and ${decimal(cycle.orders)} orders`
    : !trade ? "Cancelled" : `Cancelled ${lasting(Math.abs(delay))} ${delay < 0 ? "before" : "later"}`;
  const inward = cycle.end - cycle.start > 0.55 * (end - start) ? -1 : 1; // where there is no room outside
  const anchors = inward > 0 ? ["right", "left"] : ["left", "right"];
  const notes = [
    [cycle.start, first.price, `Shown: ${moved ? "up to " : ""}${book.sizeText(cycle.size)} to ${cycle.side}`, -24 * inward, beside(edge, 0.1), anchors[0]],
    trade && [trade.time, trade.price, fills || `Meanwhile ${traded.join(" and ")}`, 0, beside(trade.price, -0.16), third < 0.5 ? "left" : third > 2.5 ? "right" : "center"],
    [cycle.end, last.price, gone, 24 * inward, beside(edge, 0.1), anchors[1]],
  ];
  return notes.filter((note) => note && note[0] >= start && note[0] <= end).map(([time, y, text, ax, ay, xanchor], at) => ({
    x: book.stamp(time), y, text: `<b>${at + 1}.</b> ${plain(text)}`, ax, ay, ayref: "y", xanchor,
    arrowhead: 0, arrowwidth: 1, arrowcolor: COLOURS.ink, standoff: 5, font: { color: COLOURS.ink, size: 13 },
    bgcolor: "rgba(255,255,255,0.94)", bordercolor: COLOURS.grey, borderpad: 4,
  }));
}

function cursorLine(book) {
  const x = book.stamp(book.time[book.row]);
  return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: COLOURS.grey, width: 1, dash: "4px,3px" } };
}

function depthFigure(book, view, everyOrder, everyTrade, cycle) {
  const [start, end] = view;
  const [firstRow, lastRow] = view.map((time) => Math.max(countUpTo(book.time, time) - 1, 0));
  const orders = everyOrder.filter((order) => order.cancelled_time >= start && order.placed_time <= end);
  let trades = everyTrade.filter((trade) => trade.time >= start && trade.time <= end);
  const withdrawn = orders.filter((order) => order.role === "withdrawn"), many = new Set(withdrawn.map((order) => order.cycle)).size > 12;
  const crowded = many || orders.length > 120 || trades.length > 250;
  if (trades.length > MAX_MARKS) trades = trades.sort((a, b) => b.genuine - a.genuine || b.size - a.size).slice(0, MAX_MARKS);
  const bands = priceBands(book, orders, cycle, firstRow, lastRow);
  const corner = (text, y) => ({
    text, x: 0.004, y, xref: "paper", yref: "paper", showarrow: false, bgcolor: "rgba(255,255,255,0.8)",
  });
  const told = cycle && !many && cycle.start >= start && cycle.end <= end;
  return {
    data: [
      heatTrace(book, view, bands, withdrawn), ...orderTraces(book, orders, crowded),
      ...[ASK, BID].map((side) => topTrace(book, side, firstRow, lastRow, end)), ...tradeTraces(book, trades, crowded),
    ],
    layout: {
      xaxis: { type: "date", range: view.map((time) => book.stamp(time)), title: { text: book.data.time_title }, showgrid: false },
      yaxis: {
        range: bands.range, fixedrange: true, title: { text: "Price" }, showgrid: false,
        tickformat: `,.${book.data.price_decimals}f`,
      },
      annotations: [corner("Sellers' orders", 0.995), corner("Buyers' orders", 0.005), ...(told ? cycleNotes(book, cycle, view, bands.range, withdrawn.filter((order) => order.side === cycle.side && order.price > bands.range[0] && order.price < bands.range[1])) : [])],
      shapes: [cursorLine(book)], margin: { l: 70, r: 70, t: 30, b: 42 }, hovermode: "closest", showlegend: true,
    },
  };
}

// A bar for each cycle, or for a single cycle the size that it had resting.
function stripTrace(book, whole, cycles) {
  const colour = { color: COLOURS.orange };
  if (cycles.length === 1) {
    const steps = restingSteps(cycles[0].own).filter(({ time }, at, all) => all[at + 1]?.time !== time);
    return {
      x: [steps[0].time, ...steps.map(({ time }) => time)].map((time) => book.stamp(time)), y: [0, ...steps.map(({ size }) => size)],
      mode: "lines", fill: "tozeroy", line: { shape: "hv", width: 1, ...colour }, hovertemplate: "%{y:,.6~r} resting<extra></extra>",
    };
  }
  const spans = cycles.map((cycle) => [Math.max(cycle.start, whole[0]), Math.min(cycle.end, whole[1])]);
  return {
    type: "bar", x: spans.map(([start, end]) => book.stamp((start + end) / 2)), y: cycles.map((cycle) => cycle.size),
    width: spans.map(([start, end]) => Math.max(end - start, (whole[1] - whole[0]) / (cycles.length > 40 ? 300 : 150)) / 1e6),
    marker: { ...colour, opacity: 0.6 }, hovertemplate: "%{y:,.6~r} shown. Click to see it<extra></extra>",
  };
}

function stripFigure(book, view, [start, end], cycles) {
  const [x0, x1] = view.map((time) => book.stamp(time)), whole = [start - (end - start) / 100, end + (end - start) / 100];
  const what = cycles.length === 1 ? "The size resting" : `A bar for each ${WORDS.cycle.toLowerCase()}`;
  return {
    data: [stripTrace(book, whole, cycles)],
    layout: {
      xaxis: {
        type: "date", range: whole.map((time) => book.stamp(time)), fixedrange: true, showgrid: false,
        title: { text: `${what}, from first to last. ${book.data.time_title}` }, tickformat: "%H:%M:%S",
      },
      yaxis: { title: { text: "Size" }, fixedrange: true, nticks: 3, rangemode: "tozero" },
      shapes: [{ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, line: { color: COLOURS.ink, width: 1 }, fillcolor: "rgba(31,41,51,0.08)" }],
      margin: { l: 70, r: 70, t: 8, b: 42 }, hovermode: "x",
    },
  };
}
