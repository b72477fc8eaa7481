// Joins the feed to the map and the lists, and says plainly when what they show is old.

import { Feed } from "./feed.js";
import { FloorMap } from "./map.js";
import { duration } from "./measures.js";
import { onMotePicked, put, revealSelected, showPanel } from "./panel.js";

const STALE_S = 5; // a working monitor sends a snapshot every second
const ZOOM_STEP = 1.5;

const byId = (id) => document.getElementById(id);
const feed = new Feed();
const map = new FloorMap(byId("map"), (id) => {
  select(id);
  revealSelected();
});
let selected = null;
let run = null;
let planHints = [];

function select(id) {
  selected = id === selected ? null : id;
  map.select(selected);
  showLists();
}

function showLists() {
  if (feed.state) showPanel({ ...feed.state, hints: [...planHints, ...feed.state.hints] }, selected);
}

function loadPlan({ plan, run }) {
  map.setPlan(null);
  planHints = [];
  if (!plan) return;
  const image = new Image();
  const [west, south] = plan.origin;
  image.onload = () => {
    const heightM = (plan.width_m * image.naturalHeight) / image.naturalWidth;
    map.setPlan({ image, box: [west, south, west + plan.width_m, south + heightM] });
  };
  image.onerror = () => (planHints = ["The browser cannot read the floor plan."]);
  image.src = `plan?run=${run}`;
}

/** The badge, its tone, and the banner if there is cause for one. */
function health() {
  if (!feed.state) return ["Connecting", "", feed.failed ? "Waiting for the monitor." : ""];
  const age = `This picture is ${duration(feed.ageS)} old.`;
  if (feed.failed) return ["Stale", "bad", `The monitor does not answer. ${age} Reconnecting.`];
  if (feed.ageS > STALE_S) return ["Stale", "bad", `The monitor has sent nothing new. ${age}`];
  if (feed.state.trouble) return ["Stale", "bad", feed.state.trouble];
  return ["Live", "good", ""];
}

function showHealth() {
  const [badge, tone, banner] = health();
  put(byId("link"), badge, tone);
  put(byId("banner"), banner);
  byId("banner").hidden = !banner;
  document.body.classList.toggle("stale", tone === "bad");
}

byId("zoom-in").addEventListener("click", () => map.zoom(ZOOM_STEP));
byId("zoom-out").addEventListener("click", () => map.zoom(1 / ZOOM_STEP));
byId("fit").addEventListener("click", () => map.fit());
onMotePicked(select);
setInterval(showHealth, 500);

feed.follow((state) => {
  if (state.run !== run) loadPlan(state); // a restarted monitor may have another
  run = state.run;
  map.show(state);
  showLists();
  showHealth();
});
