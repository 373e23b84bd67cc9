/** An SVG that fills its container, and is drawn again when that changes size. */
export class Chart {
  #container;
  #paint;
  #size;

  constructor(container) {
    this.#container = container;
    const hasChanged = () => this.#size !== `${container.clientWidth} ${container.clientHeight}`;
    new ResizeObserver(() => hasChanged() && this.#redraw()).observe(container);
  }

  /** `paint` gets the SVG's selection, its width and height, and the page's font size. */
  draw(label, paint) {
    this.#paint = (svg, ...size) => paint(svg.attr({ role: "img", "aria-label": label }), ...size);
    this.#redraw();
  }

  #redraw() {
    const { clientWidth: width, clientHeight: height } = this.#container;
    this.#size = `${width} ${height}`;
    if (!this.#paint || !width) return;
    this.#container.replaceChildren();
    const svg = d3.select(this.#container).append("svg").attr({ width, height });
    this.#paint(svg, width, height, parseFloat(getComputedStyle(document.documentElement).fontSize));
  }
}

/** One new element of `tag` under `parent` for each item. */
export const each = (parent, tag, items) => parent.append("g").selectAll(tag).data(items).enter().append(tag);
