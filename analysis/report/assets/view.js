// Which part of the city the map shows, and the gestures that change it.

const MAX_PIXELS_PER_M = 40;
const CLICK_SLACK_PX = 5;

class Viewport {
  #pointers = new Map();
  #travelPx = 0;
  #clicked = false;

  constructor(canvas, sizeM, { onChange, onClick, onHover }) {
    Object.assign(this, { canvas, sizeM, onChange, x: 0, y: 0, zoom: 1 });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#clicked = true;
      if (!this.#pointers.size) this.#travelPx = 0;
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (this.#pointers.has(event.pointerId)) this.#drag(event);
      else onHover(this.toWorld(event.offsetX, event.offsetY));
    });
    canvas.addEventListener("pointerup", (event) => {
      const alone = this.#pointers.delete(event.pointerId) && !this.#pointers.size;
      if (alone && this.#travelPx < CLICK_SLACK_PX) {
        onClick(this.toWorld(event.offsetX, event.offsetY));
      }
    });
    canvas.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => {
      this.#clicked = false;
      onHover(null);
    });
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    new ResizeObserver(onChange).observe(canvas);
  }

  get width() {
    return this.canvas.clientWidth;
  }

  get height() {
    return this.canvas.clientHeight;
  }

  get pixelsPerM() {
    return (this.zoom * Math.min(this.width, this.height)) / (1.04 * this.sizeM);
  }

  toScreen(x, y) {
    const scale = this.pixelsPerM;
    return [this.width / 2 + (x - this.x) * scale, this.height / 2 - (y - this.y) * scale];
  }

  toWorld(left, top) {
    const scale = this.pixelsPerM;
    return [this.x + (left - this.width / 2) / scale, this.y - (top - this.height / 2) / scale];
  }

  shows(x, y) {
    const [left, top] = this.toScreen(x, y);
    return left >= 0 && left <= this.width && top >= 0 && top <= this.height;
  }

  moveTo(x, y, zoom = this.zoom) {
    const inside = (value) => Math.max(-this.sizeM / 2, Math.min(this.sizeM / 2, value));
    Object.assign(this, { x: inside(x), y: inside(y), zoom });
    // A finger scrolls the page past the whole map, and pans the map once it is zoomed in.
    this.canvas.style.touchAction = zoom > 1 ? "none" : "pan-y";
    this.onChange();
  }

  /** Zoom in on some points, if they would otherwise be a speck. */
  closeIn(xs, ys) {
    const ranges = [xs, ys].map((values) => [Math.min(...values), Math.max(...values)]);
    const spanM = Math.max(...ranges.map(([low, high]) => high - low));
    const zoom = this.sizeM / (1.6 * Math.max(spanM, 100));
    if (zoom > 1.5 * this.zoom) this.moveTo(...ranges.map(([low, high]) => (low + high) / 2), zoom);
  }

  /** Zoom while the place under (left, top) stays where it is. */
  zoomBy(factor, left = this.width / 2, top = this.height / 2) {
    const limit = (MAX_PIXELS_PER_M * this.zoom) / this.pixelsPerM;
    const zoom = Math.max(0.7, Math.min(limit, this.zoom * factor));
    const [x, y] = this.toWorld(left, top);
    const shrink = this.zoom / zoom;
    this.moveTo(x + (this.x - x) * shrink, y + (this.y - y) * shrink, zoom);
  }

  #wheel(event) {
    // Until the map has been clicked, the wheel belongs to the page.
    if (!event.ctrlKey && !event.metaKey && !this.#clicked) return;
    event.preventDefault();
    this.zoomBy(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
  }

  #drag({ pointerId, offsetX, offsetY }) {
    const [fromX, fromY] = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, [offsetX, offsetY]);
    this.#travelPx += Math.hypot(offsetX - fromX, offsetY - fromY);
    if (other) {
      const before = Math.hypot(fromX - other[0], fromY - other[1]);
      const after = Math.hypot(offsetX - other[0], offsetY - other[1]);
      if (before && after) this.zoomBy(after / before, ...other);
    } else if (this.#travelPx >= CLICK_SLACK_PX) {
      const scale = this.pixelsPerM;
      this.moveTo(this.x - (offsetX - fromX) / scale, this.y + (offsetY - fromY) / scale);
    }
  }
}
