// Panning and zooming for the report's map and the explorer's picture. ECharts' own would take
// every turn of the wheel and every swipe from the page, and redraw all nodes in each frame.
const MAX_ZOOM = 200;
const REDRAW_AFTER = 150; // milliseconds without a movement

/**
 * Let the user move the chart in `place` by dragging, and zoom with Ctrl and the wheel or buttons.
 *
 * During a gesture, only the finished image is moved. Then `redraw({x, y, zoom})` is called with
 * the new centre, from -1 to 1 across the first view, and the magnification.
 * Returns a function that tells whether the last click ended a drag.
 */
function roam(place, redraw) {
  const view = { x: 0, y: 0, zoom: 1 };
  const image = place.firstElementChild;
  let [moved, scale, timer, last, travelled] = [[0, 0], 1, 0, null, 0];

  function settle() {
    const [halfWidth, halfHeight] = [place.clientWidth / 2, place.clientHeight / 2];
    view.zoom *= scale;
    view.x -= moved[0] / halfWidth / view.zoom;
    view.y += moved[1] / halfHeight / view.zoom;
    [moved, scale, image.style.transform] = [[0, 0], 1, ""];
    redraw(view);
  }

  /** Magnify by a factor around a point, in pixels from the middle, and then shift. */
  function move(factor, around, shift) {
    factor = Math.min(Math.max(factor, 0.5 / view.zoom / scale), MAX_ZOOM / view.zoom / scale);
    moved = moved.map((pixels, axis) => around[axis] + (pixels - around[axis]) * factor + shift[axis]);
    scale *= factor;
    image.style.transform = `translate(${moved[0]}px, ${moved[1]}px) scale(${scale})`;
    clearTimeout(timer);
    if (!last) timer = setTimeout(settle, REDRAW_AFTER);
  }

  place.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const { left, top, width, height } = place.getBoundingClientRect();
    const around = [event.clientX - left - width / 2, event.clientY - top - height / 2];
    move(2 ** (-Math.max(-50, Math.min(50, event.deltaY)) / 100), around, [0, 0]);
  };
  place.onpointerdown = (event) => ([last, travelled] = [[event.clientX, event.clientY], 0]);
  place.onpointermove = (event) => {
    if (!last) return;
    const shift = [event.clientX - last[0], event.clientY - last[1]];
    if (!travelled && Math.hypot(...shift) < 4) return;
    travelled += Math.hypot(...shift);
    last = [event.clientX, event.clientY];
    place.setPointerCapture(event.pointerId);
    move(1, [0, 0], shift);
  };
  place.onpointerup = place.onpointercancel = place.onpointerleave = () => {
    if (last && travelled) settle();
    last = null;
  };
  const button = (text, ariaLabel, onclick) => element("button", { ariaLabel, onclick }, text);
  const reset = () => (Object.assign(view, { x: 0, y: 0, zoom: 1 }), settle());
  place.classList.add("roaming");
  place.parentElement.querySelector(".zoom")?.remove();
  place.before(
    element(
      "div",
      { className: "zoom" },
      button("+", "Zoom in", () => move(1.6, [0, 0], [0, 0])),
      button("−", "Zoom out", () => move(1 / 1.6, [0, 0], [0, 0])),
      button("↺", "Show all", reset),
    ),
  );
  return () => travelled > 0;
}

/** Return the limits of an axis that first showed `span` around `middle`, at `offset` and `zoom`. */
function roamed(middle, span, offset, zoom) {
  const centre = middle + (offset * span) / 2;
  return { min: centre - span / 2 / zoom, max: centre + span / 2 / zoom };
}
