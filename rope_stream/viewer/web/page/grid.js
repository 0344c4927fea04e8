const PICTURE_MS = 200;
const SHED = { no_motion: " · too slow to follow motion", no_denoising: " · too slow to denoise" };

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const tiles = new Map();

// All that comes from the server is set as text, never as markup.
class Tile {
  isLive = false;
  #isInView = false;

  constructor(name) {
    this.path = `cameras/${encodeURIComponent(name)}/`;
    this.section = find("tile").content.firstElementChild.cloneNode(true);
    this.part("h2").textContent = name;
    this.part(".snapshot").href = withToken(`${this.path}snapshot.png`);
    this.part(".stream").href = withToken(`${this.path}stream.mjpg`);
    this.wipe = new Wipe(this.part(".frame"));
    find("grid").append(this.section);
    new IntersectionObserver((changes) => (this.#isInView = changes.at(-1).isIntersecting)).observe(this.section);
    this.#follow();
  }

  part(selector) {
    return this.section.querySelector(selector);
  }

  describe({ state, fps, drops, reconnects, last_frame: last, work, restream }) {
    this.isLive = state === "live";
    const isWell = this.isLive && restream !== "down";
    const textContent = this.isLive && !isWell ? "restream down" : state;
    Object.assign(this.part(".badge"), { textContent, className: `badge ${isWell ? "good" : "bad"}` });
    if (!this.isLive) this.part(".frame").classList.add("stale");
    if (fps === undefined) return;
    const seen = last ? `last frame ${new Date(last).toLocaleString()}` : "no frame yet";
    this.part(".figures").textContent =
      `${this.isLive ? `${Math.round(fps)} fps` : seen} · ${drops} dropped · ${reconnects} reconnects` +
      (SHED[work] ?? "");
  }

  // One short request at a time: a browser allows only six endless streams to a server.
  async #follow() {
    for (;;) {
      const due = sleep(PICTURE_MS);
      if (this.isLive && this.#isInView && !document.hidden) {
        try {
          const response = await fetch(withToken(`${this.path}pair.jpg`));
          if (response.ok) await this.wipe.show(await response.blob());
          this.part(".frame").classList.toggle("stale", !(response.ok && this.isLive));
        } catch {
          this.isLive = false;
        }
      }
      await due;
    }
  }
}

async function watch() {
  let trouble = "";
  try {
    const response = await fetch(withToken("status"), { signal: AbortSignal.timeout(5 * RETRY_MS) });
    const { cameras, disk_ok: isDiskOk } = await response.json();
    for (const [name, camera] of Object.entries(cameras)) {
      if (!tiles.has(name)) tiles.set(name, new Tile(name));
      tiles.get(name).describe(camera);
    }
    if (!isDiskOk) trouble = "disk not writable";
  } catch {
    trouble = "disconnected";
    for (const tile of tiles.values()) tile.describe({ state: "unknown" });
  }
  const live = [...tiles.values()].filter((tile) => tile.isLive).length;
  find("count").textContent = `${live} of ${tiles.size} live`;
  Object.assign(find("trouble"), { textContent: trouble, hidden: !trouble });
  setTimeout(watch, RETRY_MS);
}

watch();
