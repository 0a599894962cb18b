// Zooming and panning a picture, by buttons, keys, dragging, and the wheel with Ctrl (which is what a pinch sends).

import { button } from "../shared/elements.js";

const MAX_SCALE = 16;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

// Calls `apply` with a scale and an offset, now and after each change. Returns the buttons.
export function zoomable(svg, width, height, apply) {
  let [scale, x, y] = [1, 0, 0];
  let drag;

  function move(dx, dy, factor = 1, [atX, atY] = [width / 2, height / 2]) {
    const grown = Math.min(Math.max(scale * factor, 1), MAX_SCALE) / scale;
    scale *= grown;
    x = Math.min(Math.max(atX + (x - atX) * grown + dx, width * (1 - scale)), 0);
    y = Math.min(Math.max(atY + (y - atY) * grown + dy, height * (1 - scale)), 0);
    svg.classList.toggle("zoomed", scale > 1.001);
    apply(scale, x, y);
  }

  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = svg.getBoundingClientRect();
    move(0, 0, 2 ** Math.min(Math.max(-event.deltaY / 100, -0.5), 0.5), [
      event.clientX - box.left,
      event.clientY - box.top,
    ]);
  });
  svg.addEventListener("pointerdown", (event) => (drag = { x: event.clientX, y: event.clientY, length: 0 }));
  svg.addEventListener("pointermove", (event) => {
    if (!drag || !event.buttons || scale === 1) return;
    const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
    drag = { x: event.clientX, y: event.clientY, length: drag.length + Math.hypot(dx, dy) };
    move(dx, dy);
  });
  svg.addEventListener("dragstart", (event) => event.preventDefault());
  const endOfDrag = (event) => event.detail && drag?.length > 5 && (event.preventDefault(), event.stopPropagation());
  svg.addEventListener("click", endOfDrag, { capture: true });
  svg.addEventListener("focusin", (event) => {
    const [mark, box] = [event.target.getBoundingClientRect(), svg.getBoundingClientRect()];
    const [dx, dy] = [
      (box.left + box.right - mark.left - mark.right) / 2,
      (box.top + box.bottom - mark.top - mark.bottom) / 2,
    ];
    if (Math.abs(dx) > width / 2 || Math.abs(dy) > height / 2) move(dx, dy);
  });
  const panByKey = (event) => {
    if (!ARROWS[event.key] || scale === 1) return;
    event.preventDefault();
    move(...ARROWS[event.key].map((step) => 60 * step));
  };
  svg.addEventListener("keydown", panByKey);
  move(0, 0);
  return [
    button("+", () => move(0, 0, 1.6), { "aria-label": "Zoom in", keydown: panByKey }),
    button("−", () => move(0, 0, 1 / 1.6), { "aria-label": "Zoom out", keydown: panByKey }),
  ];
}
