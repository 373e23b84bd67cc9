// Lets any part ask for the whole page to be drawn again.

let draw;
let isDue = false;

export const onRedraw = (listener) => (draw = listener);

/** Several calls in a row draw once. */
export function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    draw();
  });
}
