// The desk's queue: a current row, a selection, and verdicts on either.
"use strict";

const PAGE_ROWS = 50;

class Queue {
  constructor() {
    this.items = rowsOf(DATA.items);
    this.selected = new Set();
    this.unfolded = new Set();
    this.folded = new Map(); // each listed case's alerts that pass the filters
    this.at = 0;
    const fold = (row) => (!this.folded.has(row.alert_id) ? "" : element("button", {
      type: "button", className: "fold", ariaExpanded: String(this.unfolded.has(row.alert_id)), onclick: () => this.fold(row),
    }, `${this.unfolded.has(row.alert_id) ? "▾" : "▸"} ${decimal(this.folded.get(row.alert_id))} of its alerts`));
    const box = (row) => element("input", {
      type: "checkbox", checked: this.selected.has(row.alert_id), ariaLabel: `Select ${row.alert_id}`, onclick: () => this.toggle(row),
    });
    this.table = new Table(byId("queue"), [{ title: "", key: "none", show: box }, ...queueColumns(this.items, fold)], [], {
      pageSize: PAGE_ROWS, pick: (row) => location.assign(itemAddress(row.alert_id)), empty: "Nothing here.", turned: (table) => this.mark(table),
    });
  }

  filter() {
    const { at } = this, passing = this.items.filter(filterTests().byAll), ids = new Set(passing.map((row) => row.alert_id));
    this.folded.clear();
    for (const { under } of passing) if (ids.has(under)) this.folded.set(under, (this.folded.get(under) ?? 0) + 1);
    const rows = passing.filter((row) => !ids.has(row.under) || this.unfolded.has(row.under));
    const listed = new Set(rows.map((row) => row.alert_id));
    this.selected = new Set([...this.selected].filter((id) => listed.has(id))); // no verdict on what is out of sight
    this.table.show(rows);
    this.move(at - this.at, false);
    const count = (state) => `${decimal(this.items.filter((row) => row.state === state).length)} ${state}`;
    byId("counts").textContent = ["open", "escalated", "dismissed"].map(count).join(", ");
    byId("select-all").textContent = `Select all ${decimal(rows.length)}`;
  }

  fold(row) {
    if (!this.unfolded.delete(row.alert_id)) this.unfolded.add(row.alert_id);
    this.filter();
  }

  // The current row is always on the page in view.
  mark({ page, body, rows }) {
    if (Math.floor(this.at / PAGE_ROWS) !== page) this.at = page * PAGE_ROWS;
    [...body.rows].forEach((line, at) => {
      line.classList.toggle("current", at === this.at % PAGE_ROWS);
      line.classList.toggle("under", this.folded.has(rows[page * PAGE_ROWS + at].under));
    });
    byId("desk-subject").textContent = this.selected.size ? `${decimal(this.selected.size)} selected` : (rows[this.at]?.alert_id ?? "");
  }

  move(by, scroll = true) {
    this.at = Math.max(0, Math.min(this.at + by, this.table.rows.length - 1));
    this.table.turn(Math.floor(this.at / PAGE_ROWS));
    if (scroll) this.table.body.querySelector(".current")?.scrollIntoView({ block: "nearest" });
  }

  toggle(row) {
    if (row && !this.selected.delete(row.alert_id)) this.selected.add(row.alert_id);
    this.move(this.table.rows.indexOf(row) - this.at, false);
  }

  select(rows) {
    this.selected = new Set(rows.map((row) => row.alert_id));
    this.move(0, false);
  }

  targets() {
    const rows = this.table.rows.filter((row, at) => (this.selected.size ? this.selected.has(row.alert_id) : at === this.at));
    return Object.fromEntries(rows.map((row) => [row.alert_id, row.review_number]));
  }

  // The rows stay listed and selected, so that the verdict can be given again.
  noticed(changed) {
    for (const row of changed) Object.assign(this.items.find((item) => item.alert_id === row.alert_id), row);
    this.move(0, false);
  }

  async recorded(message) {
    const { rows } = this.table, done = this.targets();
    const following = rows.slice(this.at).find((row) => !(row.alert_id in done))?.alert_id;
    this.items = rowsOf(await (await fetch("/api/queue")).json());
    this.selected.clear();
    this.filter();
    if (following) this.move(this.table.rows.findIndex((row) => row.alert_id === following) - this.at);
    desk.say(message);
  }
}

start(() => {
  const queue = new Queue(), current = () => queue.table.rows[queue.at];
  for (const name of ["targets", "noticed", "recorded"]) desk[name] = queue[name].bind(queue);
  desk.connect();
  connectFilters([...FOLDERS.keys()], queue.items, () => queue.filter(), "open");
  byId("select-all").onclick = () => queue.select(queue.table.rows);
  byId("select-none").onclick = () => queue.select([]);
  onKeys({
    j: () => queue.move(1), ArrowDown: () => queue.move(1), k: () => queue.move(-1), ArrowUp: () => queue.move(-1),
    f: () => current() && queue.fold(current()), x: () => queue.toggle(current()), Enter: () => current() && queue.table.pick(current()),
  });
  addEventListener("pagehide", () => {
    sessionStorage.setItem("queue", JSON.stringify(queue.table.rows.map((row) => row.alert_id)));
    sessionStorage.setItem("filters", location.hash);
  });
});
