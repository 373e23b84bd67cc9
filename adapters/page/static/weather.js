// Where the snapshot has raised the failure rates, as it does in a storm.

import { byId, element, heading, patch } from "./dom.js";
import * as format from "./format.js";
import { inLine } from "./lists.js";
import { busesIn, components } from "./names.js";
import { locatable } from "./places.js";

/** Each has its `words`, its `factor`, and a `place` unless it is a circle on the map. The worst first. */
export function raisedRatesOf({ snapshot }) {
  const { storms = [], area_failure_rate_factors: areas = {}, failure_rate_factors: own = {} } = snapshot;
  const all = [
    ...storms.map(({ latitude, longitude, radius_km: km, factor }) => ({
      words: `within ${format.number(km)} km of ${latitude}°, ${longitude}°`,
      factor,
    })),
    ...Object.entries(areas).map(([name, factor]) => ({
      words: `area ${name}`,
      factor,
      place: { buses: busesIn(name), title: `Area ${name}` },
    })),
    ...Object.entries(own).map(([id, factor]) => ({
      words: components.short(id),
      factor,
      place: { components: [id] },
    })),
  ];
  return all.filter(({ factor }) => factor > 1).sort((a, b) => b.factor - a.factor);
}

export function showWeather({ result }) {
  const items = raisedRatesOf(result).map(({ words, factor, place }) => {
    const item = element("span", `${words}\u00a0×${format.number(factor)}`);
    return place ? locatable(item, place) : item;
  });
  patch(
    byId("weather"),
    items.length > 0 && [heading("Raised failure rates"), element("p", inLine("weather", items, 4))],
  );
}
