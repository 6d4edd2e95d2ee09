// Draws the schedule, and lets the reader move and zoom it. Times are in nanoseconds.

/**
 * @typedef {[start: number, length: number, activity: 0 | 1 | 2, lock: number, cpu: number]} Slice
 * @typedef {[release: number, response: number, number: number, finished: boolean]} Job
 * @typedef {[time: number, lock: number]} Cancellation
 * @typedef {[start: number, length: number]} Sleep
 * @typedef {{name: string, change: number, end: number, jobs: [task: number, number: number][]}} Path
 * @typedef {object} Row
 * @property {number} task
 * @property {string} name
 * @property {number} cpu
 * @property {number} deadline
 * @property {Slice[]} slices
 * @property {Job[]} jobs
 * @property {Cancellation[]} cancellations
 * @property {Sleep[]} sleeps
 * @typedef {{end: number, kept: [number, number][], locks: string[], rows: Row[], paths: (Path | null)[]}} Data
 */

const AXIS = 24;
const ROW = 24;
const CPU_COLUMN = 58;
const SHORTEST_VIEW = 20;
const ACTIVITIES = ["running", "spinning", "holding"];
const FONT = "12px system-ui, sans-serif";

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {Data} */
const data = JSON.parse(element("schedule-data").textContent ?? "");
const canvas = /** @type {HTMLCanvasElement} */ (element("picture"));
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const viewport = element("viewport");
const hint = element("detail").textContent;

pen.font = FONT;
const widestName = Math.max(...data.rows.map((row) => pen.measureText(row.name).width));
const gutter = CPU_COLUMN + Math.min(widestName, 150, innerWidth / 7) + 14;
const related = /** @type {HTMLInputElement} */ (element("related"));

/** The rows that are shown. */
let rows = data.rows;

let from = 0;
let span = Math.max(data.end, SHORTEST_VIEW);
/** What the reader asked to see: a job or a part of it, a chain's path, or the time of a violation. */
let focus = /** @type {{row?: Row, job?: Job, part?: Slice | Job, path?: Path, time?: number}} */ ({});

const plotWidth = () => Math.max(canvas.clientWidth - gutter, 1);
/** @param {number} time */
const xOf = (time) => gutter + ((time - from) / span) * plotWidth();
/** @param {number} x */
const timeAt = (x) => from + ((x - gutter) / plotWidth()) * span;
/** @param {number} index */
const yOf = (index) => AXIS + index * ROW - viewport.scrollTop;
const style = getComputedStyle(document.documentElement);
/** @param {string} name */
const colour = (name) => style.getPropertyValue(`--${name}`);

/**
 * @param {number} time
 * @param {number} [step] The smallest difference that must show.
 */
function format(time, step = time / 1000) {
  const power = Math.min(Math.floor(Math.log10(Math.max(time, 1)) / 3), 3);
  const digits = Math.min(Math.ceil(3 * power - Math.log10(Math.max(step, 1)) - 1e-9), 9);
  const number = (time / 1000 ** power).toFixed(Math.max(digits, 0));
  return `${number.includes(".") ? number.replace(/\.?0+$/, "") : number} ${["ns", "µs", "ms", "s"][power]}`;
}

/**
 * The items of a sorted list that may reach into `start..end`.
 * @template {Slice | Job | Sleep | Cancellation} T
 * @param {T[]} items
 * @param {(item: T) => number} reach When an item ends.
 */
function within(items, reach, start = from, end = from + span) {
  /** @param {(item: T) => boolean} before */
  const boundary = (before) => {
    let [low, high] = [0, items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      [low, high] = before(items[middle]) ? [middle + 1, high] : [low, middle];
    }
    return low;
  };
  return items.slice(boundary((item) => reach(item) < start), boundary((item) => item[0] <= end));
}

/** @param {Slice | Job | Sleep} stretch */
const endOf = (stretch) => stretch[0] + stretch[1];

/**
 * Fills a stretch of time, at least a pixel wide, and returns its left edge and width.
 * @param {string} fill @param {number} start @param {number} end @param {number} y @param {number} height
 */
function band(fill, start, end, y, height) {
  if (end < from) return [gutter, 0];
  const left = Math.max(xOf(start), gutter - 1);
  const width = Math.max(Math.min(xOf(end), canvas.clientWidth) - left, 1);
  pen.fillStyle = fill;
  pen.fillRect(left, y, width, height);
  return [left, width];
}

/** @param {string} stroke @param {number} width @param {number[][]} segments Each x0, y0, x1, y1. */
function lines(stroke, width, segments) {
  pen.beginPath();
  for (const [x0, y0, x1, y1] of segments) {
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
  }
  [pen.strokeStyle, pen.lineWidth] = [stroke, width];
  pen.stroke();
}

/** @param {string} fill @param {string} words @param {number} x @param {number} y */
function text(fill, words, x, y) {
  pen.fillStyle = fill;
  pen.fillText(words, x, y);
}

/** @param {number} time @param {number} tail @param {number} tip */
function arrow(time, tail, tip) {
  const [x, barb] = [Math.round(xOf(time)) + 0.5, tip + Math.sign(tail - tip) * 5];
  return [[x, tail, x, tip], [x - 3, barb, x, tip], [x + 3, barb, x, tip]];
}

/** @param {Row} row @param {number} y */
function drawRow(row, y) {
  const [ink, note, bad] = ["ink", "note", "bad"].map(colour);
  const [middle, bottom] = [y + ROW / 2 + 1, y + ROW - 3];
  const jobs = within(row.jobs, (job) => job[0] + Math.max(job[1], row.deadline));
  for (const job of jobs) {
    band(note, job[0], endOf(job), middle - 1, 2);
    // Above the slices, which would hide it from a job that spins or runs throughout.
    if (job[1] > row.deadline) band(bad, job[0], endOf(job), y + 2, 2);
  }
  for (const sleep of within(row.sleeps, endOf)) band(colour("asleep"), sleep[0], endOf(sleep), y + 8, ROW - 14);
  const fills = ACTIVITIES.map(colour);
  // Running goes underneath, so that it hides no lock narrower than a pixel.
  const slices = within(row.slices, endOf).sort((a, b) => a[2] - b[2]);
  for (const [start, length, activity, lock, cpu] of slices) {
    const [left, width] = band(fills[activity], start, start + length, y + 5, ROW - 8);
    const label = data.locks[lock] + (cpu === row.cpu ? "" : ` on CPU ${cpu}`);
    if (activity !== 0 && width > 12 && pen.measureText(label).width + 6 < width) {
      const x = left + (width - pen.measureText(label).width) / 2;
      text(activity === 1 ? "#1c2430" : "#fff", label, x, middle + 0.5);
    }
    // Neighbours of one colour would otherwise merge.
    if (width > 4) pen.clearRect(left + width - 0.5, y + 5, 0.5, ROW - 8);
  }
  // Closer than this, marks would hide the slices.
  if (jobs.length < plotWidth() / 12) {
    lines(note, 1, jobs.flatMap((job) => arrow(job[0] + row.deadline, y + 1, bottom)));
    lines(ink, 1, jobs.flatMap((job) => arrow(job[0], bottom, y + 1)));
  }
  const crosses = within(row.cancellations, (mark) => mark[0]).flatMap(([time]) => {
    const x = xOf(time);
    return [[x - 5, middle - 5, x + 5, middle + 5], [x - 5, middle + 5, x + 5, middle - 5]];
  });
  lines(colour("paper"), 4.5, crosses);
  lines(colour("cancel"), 2.5, crosses);
}

/**
 * A line from the change of input, along each job that passed it on, and across to the next.
 * @param {Path} path
 */
function drawPath(path) {
  /** @type {number[][]} */
  const points = [];
  let reached = path.change;
  for (const [task, number] of path.jobs) {
    const index = rows.findIndex((row) => row.task === task);
    const job = rows[index]?.jobs.find((job) => job[2] === number);
    const end = job ? Math.max(endOf(job), reached) : reached;
    const y = yOf(index) + ROW - 2;
    points.push([xOf(reached), y], [xOf(end), y]);
    reached = end;
  }
  const segments = points.slice(1).map((point, index) => [...points[index], ...point]);
  const ends = [points[0], points[points.length - 1]].map(([x, y]) => [x, y - ROW + 4, x, y + 1]);
  lines(colour("path"), 2, [...segments, ...ends]);
}

/** @param {Row} row @param {number} index @param {boolean} topmost */
function drawLabels(row, index, topmost) {
  const y = yOf(index);
  const startsCpu = rows[index - 1]?.cpu !== row.cpu;
  if (startsCpu) lines(colour("note"), 0.5, [[0, y, canvas.clientWidth, y]]);
  if (startsCpu || topmost) text(colour("note"), `CPU ${row.cpu}`, 6, y + ROW / 2 + 1);
  const letters = [...row.name];
  let name = row.name;
  while (pen.measureText(name).width > gutter - CPU_COLUMN - 10 && letters.pop()) {
    name = `${letters.join("")}…`;
  }
  text(colour("ink"), name, CPU_COLUMN, y + ROW / 2 + 1);
}

/** Round times, counted from the job or path in focus while it is near, so that labels stay short. */
function ticks() {
  const release = focus.path?.change ?? focus.job?.[0] ?? Infinity;
  const origin = Math.abs(release - from) < 10 * span ? release : 0;
  const rough = Math.max((span / plotWidth()) * 90, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((times) => times * decade >= rough) ?? 10);
  const first = Math.ceil((from - origin) / step);
  return Array.from({ length: Math.floor(span / step) + 1 }, (_, index) => {
    const offset = (first + index) * step;
    const sign = offset < 0 ? "−" : origin === release ? "+" : "";
    const label = offset === 0 ? "0" : sign + format(Math.abs(offset), step);
    return { x: Math.round(xOf(origin + offset)) + 0.5, label };
  });
}

function draw() {
  canvas.style.height = `${viewport.clientHeight}px`;
  const [width, height] = [canvas.clientWidth, viewport.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  [pen.font, pen.textBaseline] = [FONT, "middle"];

  band(colour("rule"), from, from + span, 0, height);
  for (const [start, end] of data.kept) {
    band(colour("paper"), start || -Infinity, end === data.end ? Infinity : end, 0, height);
  }
  if (focus.job) band(colour("focus"), focus.job[0], endOf(focus.job), 0, height);
  if (focus.path) band(colour("focus"), focus.path.change, focus.path.end, 0, height);
  const marks = ticks();
  lines(colour("rule"), 1, marks.map(({ x }) => [x, 0, x, height]));
  const visible = [...rows.entries()].filter(([i]) => yOf(i) + ROW > AXIS && yOf(i) < height);
  for (const [index, row] of visible) drawRow(row, yOf(index));
  if (focus.path) drawPath(focus.path);
  if (focus.time !== undefined) band(colour("bad"), focus.time, focus.time, 0, height);

  pen.fillStyle = colour("paper");
  pen.fillRect(0, 0, gutter, height);
  const topmost = visible.find(([index]) => yOf(index) + ROW / 4 >= AXIS)?.[1];
  for (const [index, row] of visible) {
    pen.fillStyle = colour("focus");
    if (row === focus.row) pen.fillRect(0, yOf(index), gutter, ROW);
    drawLabels(row, index, row === topmost);
  }
  pen.fillStyle = colour("shade");
  pen.fillRect(0, 0, width, AXIS);
  pen.textAlign = "center";
  for (const { x, label } of marks) {
    if (x + pen.measureText(label).width / 2 < width) text(colour("note"), label, x, AXIS / 2);
  }

  const [start, end] = [from, from + span].map((time) => format(Math.max(time, 0), span / 100));
  const job = focus.row && focus.job ? `${describeJob(focus.row, focus.job)}. ` : "";
  const path = focus.path ? `The worst path of ${focus.path.name} took ${format(focus.path.end - focus.path.change)}. ` : "";
  element("view").textContent = `${job}${path}Showing ${start} to ${end}.`;
  Object.assign(canvas.dataset, { from, span, rows: rows.map((row) => row.task) });
}

/** @param {Row} row @param {Job} job */
function describeJob(row, [, response, number, finished]) {
  const took = finished ? "took" : "was unfinished after";
  return `Job ${number} of ${row.name} ${took} ${format(response)}`;
}

/** What lies under the pointer. @param {number} x @param {number} y */
function describe(x, y) {
  const row = rows[Math.floor((y - yOf(0)) / ROW)];
  if (!row || y < AXIS) return hint;
  if (x < gutter) return row.name;
  const time = timeAt(x);
  const [job] = within(row.jobs, endOf, time, time);
  const [slice] = within(row.slices, endOf, time, time);
  const [sleep] = within(row.sleeps, endOf, time, time);
  const [mark] = within(row.cancellations, (mark) => mark[0], timeAt(x - 5), timeAt(x + 5));
  const parts = job ? [describeJob(row, job)] : [];
  if (mark) {
    parts.push(`Its request for ${data.locks[mark[1]]} is cancelled here`);
  } else if (sleep) {
    parts.push(`Asleep: ${format(sleep[1])}`);
  } else if (slice) {
    const [, length, activity, lock, cpu] = slice;
    const doing = ["Running", `Spinning for ${data.locks[lock]}`, `Holding ${data.locks[lock]}`];
    parts.push(`${doing[activity]} on CPU ${cpu}: ${format(length)}`);
  }
  return parts.length > 0 ? `${parts.join(". ")}.` : hint;
}

/** @param {number} start @param {number} length */
function show(start, length) {
  span = Math.min(Math.max(length, SHORTEST_VIEW), Math.max(data.end * 1.25, SHORTEST_VIEW));
  from = Math.min(Math.max(start, -span / 2), data.end - span / 2);
  draw();
}

/** @param {number} factor @param {number} [pivot] The time that stays where it is. */
function zoom(factor, pivot = from + span / 2) {
  const length = Math.min(Math.max(span * factor, SHORTEST_VIEW), Math.max(data.end * 1.25, span));
  show(pivot - ((pivot - from) * length) / span, length);
}

/**
 * Whether, in this part of a job, `other` ran on its processor, or held a lock for which a task there
 * was spinning.
 * @param {Row} other @param {Row} row @param {Slice | Job} part
 */
function delayed(other, row, part) {
  /** @param {Row} one @param {Slice | Job} stretch */
  const during = (one, stretch) => within(one.slices, endOf, stretch[0] + 1, endOf(stretch) - 1);
  if (other.cpu === row.cpu) return during(other, part).length > 0;
  const local = data.rows.filter((one) => one.cpu === row.cpu).flatMap((one) => during(one, part));
  const waits = local.filter((slice) => slice[2] === 1);
  return waits.some((wait) => during(other, wait).some((slice) => slice[2] === 2 && slice[3] === wait[3]));
}

function chooseRows() {
  const { row, part, path } = focus;
  /** @param {Row} other */
  const isRelated = (other) => {
    if (path) return path.jobs.some(([task]) => task === other.task);
    return !row || !part || other === row || delayed(other, row, part);
  };
  rows = data.rows.filter((other) => !related.checked || isRelated(other));
  element("extent").style.height = `${AXIS + rows.length * ROW + 2}px`;
  if (row) viewport.scrollTop = AXIS + rows.indexOf(row) * ROW - viewport.clientHeight / 2;
}

/** Goes to the path, the job or the violation that a button stands for. @param {HTMLElement} button */
function goTo({ dataset }) {
  const row = data.rows.find((row) => row.task === Number(dataset.task));
  const job = row?.jobs.find((job) => job[2] === Number(dataset.job));
  const path = data.paths[Number(dataset.chain)];
  if (path) {
    const length = path.end - path.change;
    focus = { path };
    chooseRows();
    show(path.change - length * 0.08, length * 1.16);
  } else if (row && job) {
    const waits = within(row.slices, endOf, job[0], endOf(job)).filter((slice) => slice[2] === 1);
    const [longest] = dataset.wait === undefined ? [] : waits.sort((a, b) => b[1] - a[1]);
    // A short wait in a long job would be too narrow to see.
    const part = longest && longest[1] < job[1] / 20 ? longest : job;
    const margin = part[1] * (part === job ? 0.08 : 2);
    focus = { row, job, part };
    chooseRows();
    show(part[0] - margin, part[1] + 2 * margin);
  } else if (dataset.time) {
    const time = Number(dataset.time);
    focus = { time };
    chooseRows();
    const open = data.rows.flatMap((row) => within(row.jobs, endOf, time, time));
    const length = Math.min(data.end, ...open.map((job) => 2 * job[1]));
    show(time - length / 2, length);
  }
}

function showWorstJob() {
  const button = document.querySelector("button.worst");
  if (button instanceof HTMLElement) goTo(button);
}

element("worst-job").onclick = showWorstJob;
related.onchange = () => (chooseRows(), draw());
element("zoom-in").onclick = () => zoom(0.5);
element("zoom-out").onclick = () => zoom(2);
element("whole").onclick = () => show(0, data.end);
for (const button of document.querySelectorAll("td button")) {
  button.addEventListener("click", () => {
    goTo(/** @type {HTMLElement} */ (button));
    element("schedule").scrollIntoView();
  });
}
canvas.addEventListener("wheel", (event) => {
  if (event.ctrlKey || event.metaKey) {
    zoom(2 ** (Math.max(-60, Math.min(event.deltaY, 60)) / 120), timeAt(event.offsetX));
  } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    show(timeAt(gutter + event.deltaX), span);
  } else {
    return;
  }
  event.preventDefault();
});
let grabbed = /** @type {number | undefined} */ (undefined);
canvas.addEventListener("pointerdown", (event) => (grabbed = event.clientX));
addEventListener("pointermove", (event) => {
  if (grabbed === undefined || event.buttons === 0) return void (grabbed = undefined);
  show(timeAt(gutter + grabbed - event.clientX), span);
  grabbed = event.clientX;
});
canvas.addEventListener("pointermove", (event) => {
  element("detail").textContent = describe(event.offsetX, event.offsetY);
});
canvas.addEventListener("dblclick", (event) => zoom(0.25, timeAt(event.offsetX)));
viewport.addEventListener("keydown", (event) => {
  /** @type {Record<string, () => void>} */
  const actions = {
    ArrowLeft: () => show(from - span / 8, span),
    ArrowRight: () => show(from + span / 8, span),
    "+": () => zoom(0.5),
    "=": () => zoom(0.5),
    "-": () => zoom(2),
  };
  if (event.key in actions && !event.ctrlKey && !event.metaKey && !event.altKey) {
    actions[event.key]();
    event.preventDefault();
  }
});
viewport.onscroll = draw;
matchMedia("(prefers-color-scheme: dark)").onchange = draw;
new ResizeObserver(draw).observe(viewport);

chooseRows();
related.checked = AXIS + rows.length * ROW > innerHeight * 0.75;
draw();
goTo(element("opening"));
