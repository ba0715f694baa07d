// A click does one thing, to what was under the pointer when it began.

let release = () => {};
/** @type {Promise<void>} */
let released = Promise.resolve();

/** Waits until no button is held, since a list that moved during a click would lose it, or give it to another row. */
export const untilReleased = () => released;

export function watchPointer() {
  addEventListener("pointerdown", () => {
    release();
    released = new Promise((resolve) => (release = resolve));
  });
  for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
    // The click comes in the same task as the release.
    addEventListener(end, () => setTimeout(release));
  }
  // The second half of a double click would press the button again, or whatever the first half has put in its place.
  const dropRepeated = (/** @type {MouseEvent} */ event) => {
    if (event.detail < 2 || !(event.target instanceof Element) || !event.target.closest("a, button")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener("click", dropRepeated, { capture: true });
}
