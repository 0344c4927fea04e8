"use strict";

const RETRY_MS = 1000;

const find = (id) => document.getElementById(id);
const clamp = (share) => Math.min(Math.max(share, 0), 1);

function withToken(path) {
  const url = new URL(path, location.href);
  url.searchParams.set("token", new URLSearchParams(location.search).get("token"));
  return url;
}

// Before and after in one canvas, with a line between them that can be dragged.
class Wipe {
  #pair = null;
  #isPanning = false;
  // While this is set, dragging beside the line moves the picture within it.
  scroller = null;
  onmove = () => {};

  constructor(frame) {
    this.frame = frame;
    this.canvas = frame.querySelector("canvas");
    this.line = frame.querySelector(".wipe");
    frame.onpointerdown = frame.onpointermove = (event) => {
      if (event.buttons !== 1) return;
      if (event.type === "pointerdown") {
        this.#isPanning = this.scroller && !this.line.contains(event.target);
        frame.setPointerCapture(event.pointerId);
      }
      if (this.#isPanning) return this.scroller.scrollBy(-event.movementX, -event.movementY);
      const { left, width } = frame.getBoundingClientRect();
      this.move((event.clientX - left) / width);
    };
    this.move(0.5);
  }

  move(share) {
    this.share = clamp(share);
    this.line.style.left = `${100 * this.share}%`;
    this.line.setAttribute("aria-valuenow", Math.round(100 * this.share));
    this.onmove();
    this.#draw();
  }

  // A pair has the original above the result.
  async show(jpeg) {
    const next = await createImageBitmap(jpeg);
    this.#pair?.close();
    this.#pair = next;
    this.#draw();
  }

  #draw() {
    const { canvas } = this;
    if (!this.#pair) return;
    const { width } = this.#pair;
    const height = this.#pair.height / 2;
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      this.frame.parentElement.style.setProperty("--aspect", width / height);
    }
    const x = Math.round(this.share * width);
    const context = canvas.getContext("2d", { alpha: false });
    context.drawImage(this.#pair, 0, 0, x, height, 0, 0, x, height);
    context.drawImage(this.#pair, x, height, width - x, height, x, 0, width - x, height);
  }
}
