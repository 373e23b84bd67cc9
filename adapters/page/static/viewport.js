// The part of a drawing that is in view. Points are `{x, y}`, in the pixels of the whole drawing.

const MOST_SCALE = 200;
const POINTS_AROUND = 14;
const MARGIN_FACTOR = 1.6;

/** Zooms and pans its container. `moved` is called, once a frame at most, when the view has changed. */
export class Viewport {
  #container;
  #moved;
  #zoom = d3.behavior.zoom().scaleExtent([1, MOST_SCALE]);
  #isDue = false;

  constructor(container, moved) {
    [this.#container, this.#moved] = [container, moved];
    d3.select(container).call(this.#zoom.on("zoom", () => this.#moveSoon()));
  }

  get isWhole() {
    return this.#zoom.scale() === 1;
  }

  /** Gives where each point is on the screen. The drawing cannot be dragged out of sight. */
  projection() {
    const scale = this.#zoom.scale();
    const slack = Math.min(scale - 1, 1) / 2;
    const [dx, dy] = this.#size.map((size, axis) =>
      Math.min(Math.max(this.#zoom.translate()[axis], size * (1 - scale - slack)), size * slack),
    );
    this.#zoom.translate([dx, dy]);
    return ({ x, y }) => [x * scale + dx, y * scale + dy];
  }

  /** Puts a point at these shares of the width and the height. */
  put({ x, y }, [across, down] = [0.5, 0.5], wantedScale = this.#zoom.scale()) {
    const [scale, [width, height]] = [Math.min(Math.max(wantedScale, 1), MOST_SCALE), this.#size];
    this.#zoom.scale(scale).translate([across * width - scale * x, down * height - scale * y]);
  }

  /** About the middle. 0 gives the whole drawing. */
  zoomBy(factor) {
    const [scale, [dx, dy], [width, height]] = [this.#zoom.scale(), this.#zoom.translate(), this.#size];
    this.put({ x: (width / 2 - dx) / scale, y: (height / 2 - dy) / scale }, undefined, scale * factor);
    this.#moveSoon();
  }

  /** Shows these points, with enough of `all` around them to tell where they are. */
  bringIntoView(points, all) {
    if (!points.length) return;
    const [width, height] = this.#size;
    const [[left, right], [top, bottom]] = ["x", "y"].map((axis) =>
      d3.extent(points, (point) => point[axis]),
    );
    const middle = { x: (left + right) / 2, y: (top + bottom) / 2 };
    const reach = ({ x, y }) => 2 * Math.max(Math.abs(x - middle.x) / width, Math.abs(y - middle.y) / height);
    const around = all.map(reach).sort(d3.ascending)[Math.min(POINTS_AROUND, all.length - 1)];
    this.put(middle, undefined, 1 / Math.max(around, MARGIN_FACTOR * reach({ x: left, y: top })));
  }

  get #size() {
    return [this.#container.clientWidth, this.#container.clientHeight];
  }

  #moveSoon() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#moved();
    });
  }
}
