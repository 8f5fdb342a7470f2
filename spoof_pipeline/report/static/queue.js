// The queue's columns and filters, on the overview and at the desk. The address remembers the filters.
"use strict";

const FOLDERS = new Map(DATA.folders), FILTERS = ["symbol", "from", "to", "kind", "state", "find"];
const itemAddress = (id) => `${id.startsWith("case-") ? "cases" : "alerts"}/${encodeURIComponent(id)}.html`;
const dayAddress = (row) => `days/${FOLDERS.get(row.symbol)}/${row.date}.html`;
const itemLink = (id) => id && element("a", { href: itemAddress(id) }, id);
const flag = (text, title) => element("span", { className: "flag", title }, text);

const SYMBOL = { title: "Symbol", key: "symbol", kind: "clip" };
const DATE = {
  title: "Date", key: "date", kind: "tight",
  show: (row) => element("span", {},
    FOLDERS.has(row.symbol) && !row.unread ? element("a", { href: dayAddress(row) }, row.date) : (row.date ?? ""),
    row.unsound ? flag("unsound", "This day's book cannot be relied on") : ""),
};
const ALERT = { title: "Alert", key: "alert_id", kind: "tight", show: (row) => itemLink(row.alert_id) };
const STATE = {
  title: "Review", key: "state", kind: "tight",
  show: (row) => element("span", {}, element("span", { className: `state ${row.state}` }, row.state),
    row.grown ? flag("new evidence", "The case has grown since it was dismissed") : ""),
};

const symbolsOf = (row) => row.symbols ?? [row.symbol];
const perDay = (count) => (count === null ? "" : count < 0.001 ? "< 0.001" : rounded(count, 2));

function whatHappened(row) {
  const like = row.dismissed_like &&
    element("div", { className: "muted" }, `Like ${decimal(row.dismissed_like)} dismissed on earlier days${row.dismissed_note ? `: ${row.dismissed_note}` : ""}`);
  return element("div", {}, row.what, like || "");
}

// `extra` gives a node that follows the words on what happened.
function queueColumns(items, extra = () => "") {
  const dates = (row) => (row.first_date === row.date ? DATE.show(row) : element("span", {}, `${row.first_date} to`, element("br"), row.date));
  return [
    ALERT,
    { title: "What happened", key: "what", kind: "what", show: (row) => element("div", {}, whatHappened(row), extra(row)) },
    numeric("By chance a day", "per_day", perDay, "How many as strong chance would bring in a day, over all symbols"),
    numeric("Score", "score", (score) => decimal(score, 1)),
    { ...SYMBOL, show: (row) => symbolsOf(row).join(", ") },
    { ...DATE, show: dates },
    { title: "Start", key: "time", show: (row) => element("span", { title: row.timezone }, row.time ?? "") },
    numeric("Cycles", "cycles", decimal),
    numeric("Size", "withdrawn_size", rounded, "Total size withdrawn"),
    numeric("Gain", "estimated_gain", rounded, "Estimated, in price × size"),
    items.some((row) => row.trader !== null) && { title: "Trader", key: "trader", kind: "clip" },
    STATE,
    { title: "Note", key: "note", kind: "clip" },
  ].filter(Boolean);
}

// Which rows the filters let through: by symbol alone, also by date, or by everything.
function filterTests() {
  const chosen = Object.fromEntries(FILTERS.map((name) => [name, byId(name).value]).filter(([, value]) => value));
  const { symbol, from, to, kind, state } = chosen, sought = chosen.find?.toLowerCase();
  const bySymbol = (row) => !symbol || symbolsOf(row).includes(symbol);
  const byDay = (row) => bySymbol(row) && (!from || from <= row.date) && (!to || (row.first_date ?? row.date) <= to);
  const byAll = (row) =>
    byDay(row) && (!kind || row.kind === kind) && (!state || row.state === state || (state === "open" && row.grown)) &&
    (!sought || [row.alert_id, ...symbolsOf(row), row.trader, row.placer, row.note].join("\n").toLowerCase().includes(sought));
  history.replaceState(null, "", `#${new URLSearchParams({ state: "", ...chosen })}`);
  return { bySymbol, byDay, byAll };
}

function connectFilters(symbols, items, apply, state = "") {
  for (const [id, values] of [["symbol", symbols], ["kind", items.map((row) => row.kind)]]) {
    byId(id).append(...[...new Set(values)].filter(Boolean).sort().map((value) => element("option", { value }, value)));
  }
  const remembered = new URLSearchParams(location.hash.slice(1) || { state });
  for (const name of FILTERS) byId(name).value = remembered.get(name) ?? "";
  Object.assign(byId("filters"), { oninput: () => apply(), onreset: () => void setTimeout(apply), onsubmit: () => false });
  apply();
}
