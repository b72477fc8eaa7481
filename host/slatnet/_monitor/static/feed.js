// Asks the monitor for each new snapshot, for ever.

const ANSWER_MS = 6000; // the server answers within two seconds even when nothing is new
const RETRY_MS = 1000;
const GAP_MS = 100; // a sped-up demo makes more snapshots than anyone can read

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Feed {
  state = null;
  failed = false;
  #receivedMs = performance.now();

  /** Seconds since the last snapshot that was new. */
  get ageS() {
    return (performance.now() - this.#receivedMs) / 1000;
  }

  async follow(onState) {
    for (;;) {
      const state = await this.#next();
      this.failed = state === null;
      if (state && state.version !== this.state?.version) {
        this.state = state;
        this.#receivedMs = performance.now();
        onState(state);
      }
      await sleep(this.failed ? RETRY_MS : GAP_MS);
    }
  }

  async #next() {
    try {
      const url = `state.json?after=${this.state?.version ?? ""}`;
      const response = await fetch(url, { signal: AbortSignal.timeout(ANSWER_MS) });
      return response.ok ? await response.json() : null;
    } catch {
      return null;
    }
  }
}
