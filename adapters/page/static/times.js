// Times as the operator reads them: in UTC, or in the grid's zone.

let zone, clockFace;
useZone("UTC");

/** Gives the zone now in use, which is UTC if the browser does not know the one asked for. */
export function useZone(name) {
  if (name === zone) return zone;
  const digits = Object.fromEntries(["month", "day", "hour", "minute", "second"].map((x) => [x, "2-digit"]));
  const options = { ...digits, year: "numeric", hourCycle: "h23", timeZoneName: "short" };
  try {
    clockFace = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: name });
  } catch {
    return useZone("UTC");
  }
  return (zone = name);
}

export const zoneInUse = () => zone;

const partsOf = (instant) =>
  Object.fromEntries(clockFace.formatToParts(new Date(instant)).map(({ type, value }) => [type, value]));

/** What the wall clock reads at an instant, as a date whose UTC fields are that reading. */
export function onTheWall(instant) {
  const { year, month, day, hour, minute, second } = partsOf(instant);
  return new Date(Date.UTC(year, month - 1, day, hour, minute, second));
}

/** The instant at which the wall clock has this reading. The second pass allows for summer time. */
export function fromTheWall(reading) {
  const corrected = (guess) => guess - (onTheWall(guess) - reading);
  return corrected(corrected(+reading));
}

export const iso = (instant) => new Date(instant).toISOString();
export const time = (instant) => iso(onTheWall(instant)).slice(0, 16).replace("T", " ");
export const zoneName = (instant = Date.now()) => partsOf(instant).timeZoneName;
export const zoned = (instant) => `${time(instant)} ${zoneName(instant)}`;

/** With the day, unless that is the day of `today`. */
export function when(instant, today) {
  const [day, clock] = time(instant).split(" ");
  if (day === time(today).split(" ")[0]) return clock;
  const options = { weekday: "short", day: "numeric", month: "short", timeZone: zone };
  return `${new Date(instant).toLocaleDateString("en-GB", options)} ${clock}`;
}
