// Acts on the page as a reader would, and records what the browser then shows.

/**
 * @typedef {object} Action
 * @property {string} [click] A selector.
 * @property {string} [key]
 * @property {number} [drag] Pixels to the right.
 * @property {number} [wheel] With Ctrl held.
 * @property {[x: number, y: number]} [hover] A share of the picture's width, and pixels from its top.
 */

/** @param {string} selector */
const all = (selector) => /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);
/** @param {string} selector */
const texts = (selector) => all(selector).map((found) => found.textContent);
const canvas = document.querySelector("canvas");

/** For each colour of the legend, how many pixels of the picture have it. */
function painted() {
  const pen = canvas?.getContext("2d");
  if (!canvas || !pen) return null;
  const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
  const counts = new Map();
  for (let at = 0; at < data.length; at += 4) {
    const rgb = (data[at] << 16) | (data[at + 1] << 8) | data[at + 2];
    counts.set(rgb, (counts.get(rgb) ?? 0) + 1);
  }
  const style = getComputedStyle(document.documentElement);
  return Object.fromEntries(["running", "spinning", "holding", "cancel", "bad", "asleep", "path"].map((name) => {
    return [name, counts.get(parseInt(style.getPropertyValue(`--${name}`).slice(1), 16)) ?? 0];
  }));
}

function look() {
  return {
    errors: Reflect.get(window, "errors"),
    title: document.title,
    verdict: texts("#verdict p")[0],
    banner: texts("#verdict")[0],
    rows: canvas?.dataset.rows?.split(",").map(Number),
    passed: all("#verdict.passed").length === 1,
    view: texts("#view")[0],
    detail: texts("#detail")[0],
    from: Number(canvas?.dataset.from),
    span: Number(canvas?.dataset.span),
    painted: painted(),
    scrolled: all("#viewport")[0]?.scrollTop,
    names: texts("#bounds tbody th"),
    bars: all("#bounds .bar").map((bar) => Object.fromEntries([...bar.querySelectorAll("span")].map(
      (part) => [part.className, Math.round((100 * part.offsetWidth) / bar.offsetWidth)],
    ))),
    responses: all("#responses tbody tr").map((row) => [...row.children].map((cell) => cell.textContent)),
    chains: all("#chains tbody tr").map((row) => [...row.children].map((cell) => cell.textContent)),
    spinPriorities: texts("#spin-priorities td .entry"),
    violations: texts("#violations .entries"),
    excerpt: texts("#excerpt")[0],
    unreachableJobs: all("#responses button:disabled").length,
    foreign: all("img, #injected, [src], [href]").length,
    cutOff: all("#bounds .scroll, #responses .scroll, #chains .scroll").some((box) => box.scrollWidth > box.clientWidth),
    overflows: document.documentElement.scrollWidth > document.documentElement.clientWidth,
  };
}

/** @param {Action} action */
function act({ click, key, drag, wheel, hover }) {
  if (click) return all(click)[0].click();
  const box = canvas?.getBoundingClientRect();
  if (!canvas || !box) throw new Error("the page has no picture");
  const [x, y] = hover ?? [0.5, 40];
  const at = { clientX: box.left + x * box.width, clientY: box.top + y, bubbles: true };
  const events = [];
  if (key) events.push(new KeyboardEvent("keydown", { key, bubbles: true }));
  if (wheel) events.push(new WheelEvent("wheel", { ...at, deltaY: wheel, ctrlKey: true }));
  if (hover) events.push(new PointerEvent("pointermove", at));
  if (drag) {
    events.push(new PointerEvent("pointerdown", { ...at, buttons: 1 }));
    events.push(new PointerEvent("pointermove", { ...at, buttons: 1, clientX: at.clientX + drag }));
  }
  for (const event of events) canvas.dispatchEvent(event);
}

/** @type {Action[]} */
const actions = JSON.parse(texts("#actions")[0] ?? "");
const seen = [look(), ...actions.map((action) => (act(action), look()))];
const result = Object.assign(document.createElement("script"), { id: "seen", type: "application/json" });
result.textContent = JSON.stringify(seen).replaceAll("<", "\\u003c");
document.body.replaceChildren(result);
