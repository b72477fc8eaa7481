// Numbers as the map and the lists both show them.

const CHI2_95 = 5.991;

/** The 95% ellipse of a position: half axes in metres, and the long one's angle from the x axis. */
export function ellipse95({ var_x, cov_xy, var_y }) {
  const mean = (var_x + var_y) / 2;
  const spread = Math.hypot((var_x - var_y) / 2, cov_xy);
  return {
    long: Math.sqrt(CHI2_95 * (mean + spread)),
    short: Math.sqrt(CHI2_95 * Math.max(mean - spread, 0)),
    angle: Math.atan2(2 * cov_xy, var_x - var_y) / 2,
  };
}

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} d`;
}

/** Where a mote believes it is, or else where it was typed. */
export const motePoint = (mote) => (mote.position ? [mote.position.x, mote.position.y] : mote.typed);

/** The smallest of 1, 2, 5, 10, 20… that is at least `metres`. */
export function roundLength(metres) {
  const decade = 10 ** Math.floor(Math.log10(metres));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= metres);
}

/** The box around some points: [west, south, east, north]. */
export function boxAround(points) {
  const xs = points.map(([x]) => x);
  const ys = points.map(([, y]) => y);
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
