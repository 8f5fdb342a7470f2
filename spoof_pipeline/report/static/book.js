// A scene: an excerpt of the book, which can be wound to any of its events. See excerpts.py for the layout.
"use strict";

const BID = 0, ASK = 1;
const PASSED = 0, LEAP = 1;

// How many of the sorted values are at most `value`.
function countUpTo(values, value) {
  let low = 0, high = values.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

class Book {
  constructor(data, scene) {
    const { opening, prices, level, size, kind, step, span } = scene;
    Object.assign(this, { data, opening, prices, level, size, kind, step, span });
    const runningSum = (values, total) => Float64Array.from(values, (value) => (total += value));
    this.time = runningSum(scene.time_on, scene.first_time);
    this.seq = runningSum(scene.rows_on, scene.first_seq);
    this.steps = Uint32Array.from(this.seq.keys()).filter((row) => step[row] !== PASSED);
    this.sizes = Float64Array.from(opening);
    this.before = new Float64Array(this.seq.length);
    this.tops = [BID, ASK].map(() => new Float64Array(this.seq.length));
    this.findTops();
  }

  // One pass, which notes each event's best prices, and the size that it replaced so that it can be undone.
  findTops() {
    const { sizes, prices } = this, outward = [-1, 1];
    const occupiedFrom = (side, at) => {
      while (at >= 0 && at < prices.length && !sizes[2 * at + side]) at += outward[side];
      return at;
    };
    const best = [occupiedFrom(BID, prices.length - 1), occupiedFrom(ASK, 0)];
    this.level.forEach((level, row) => {
      const side = level & 1, at = level >> 1;
      this.before[row] = sizes[level];
      sizes[level] = this.size[row];
      best[side] = sizes[level] && (at - best[side]) * outward[side] < 0 ? at : occupiedFrom(side, best[side]);
      for (const which of [BID, ASK]) this.tops[which][row] = prices[best[which]] ?? NaN;
    });
    this.row = this.seq.length - 1;
  }

  windTo(row) {
    for (; this.row < row; this.row++) this.sizes[this.level[this.row + 1]] = this.size[this.row + 1];
    for (; this.row > row; this.row--) this.sizes[this.level[this.row]] = this.before[this.row];
  }

  // A side's occupied levels, best first.
  ladder(side, count) {
    const found = [], last = this.prices.length - 1;
    for (let away = 0; away <= last && found.length < count; away++) {
      const at = side === BID ? last - away : away, level = 2 * at + side;
      if (this.sizes[level]) found.push({ level, price: this.prices[at], size: this.sizes[level] });
    }
    return found;
  }

  isCrossed(row) {
    return this.tops[BID][row] >= this.tops[ASK][row];
  }

  // The last step at or before a row.
  stepAt(row) {
    return Math.max(countUpTo(this.steps, row) - 1, 0);
  }

  // `[band][column]`: the most that rested in each band of prices, in each slice of time. Null for nothing.
  depth(start, end, columns, bandOf, bands) {
    const band = Int32Array.from(this.prices, bandOf), sizes = Float64Array.from(this.opening);
    const totals = new Float64Array(bands), occupied = new Int32Array(bands);
    const cells = Array.from(totals, () => new Array(columns).fill(null));
    const set = (level, size, old) => {
      const at = band[level >> 1];
      sizes[level] = size;
      if (at < 0 || at >= bands) return -1;
      occupied[at] += (size > 0) - (old > 0);
      totals[at] = occupied[at] ? totals[at] + size - old : 0;
      return at;
    };
    sizes.forEach((size, level) => set(level, size, 0));
    let row = 0;
    const advance = (until, column) => {
      for (; row < this.time.length && this.time[row] < until; row++) {
        const at = set(this.level[row], this.size[row], sizes[this.level[row]]);
        const lasts = this.time[row + 1] !== this.time[row];
        if (column >= 0 && at >= 0 && lasts && totals[at] > cells[at][column]) cells[at][column] = totals[at];
      }
    };
    advance(start, -1);
    for (let column = 0; column < columns; column++) {
      const until = start + ((column + 1) * (end - start)) / columns;
      if (until - (end - start) / columns > this.span[1]) break;
      if (row) totals.forEach((total, at) => (cells[at][column] = total || null));
      advance(until, column);
    }
    return cells;
  }

  priceText(price) {
    return decimal(price, this.data.price_decimals, 9);
  }

  sizeText(size) {
    return decimal(size, 0, this.data.size_decimals);
  }

  stamp(time) {
    return stamp(this.data.origin_ms + time / 1e6);
  }

  // The reverse. Plotly leaves out the end of a stamp where that is zero.
  timeOf(text) {
    const [year, month, day, hour = 0, minute = 0, second = 0] = text.split(/[- T:]/).map(Number);
    return (Date.UTC(year, month - 1, day, hour, minute) - this.data.origin_ms) * 1e6 + second * 1e9;
  }

  timeText(time, decimals = this.data.time_decimals) {
    const second = Math.floor(time / 1e9) * 1e9; // a time before the origin is negative
    return `${this.stamp(second).slice(11, 19)}.${String(time - second).padStart(9, "0").slice(0, decimals)}`;
  }
}
