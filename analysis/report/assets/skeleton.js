// The skeletons that the page holds, and the list of one skeleton's paths.

const VERBS = { R: "off", T: "through", D: "around", S: "scattered by" };

class SkeletonIndex {
  constructor({ links, paths, interactions, materials }, sites) {
    Object.assign(this, { links, paths, interactions, materials });
    this.sites = new Map(sites.map((site) => [site.id, site]));
    this.firstPath = startsOf(links.size);
    this.firstInteraction = startsOf(paths.depth);
    this.atPoint = new Map();
    links.point_id.forEach((point, link) => {
      this.atPoint.set(point, [...(this.atPoint.get(point) ?? []), link]);
    });
  }

  /** The strongest link of the nearest cell within `reachM` on both axes, or undefined. */
  nearest(x, y, reachM) {
    const { x_m, y_m, on_grid } = this.links;
    let [best, bestM] = [undefined, Infinity];
    for (let link = 0; link < x_m.length; link++) {
      const [east, north] = [Math.abs(x_m[link] - x), Math.abs(y_m[link] - y)];
      const awayM = Math.hypot(east, north);
      if (on_grid[link] && Math.max(east, north) <= reachM && awayM < bestM) {
        [best, bestM] = [link, awayM];
      }
    }
    return best;
  }

  find(siteId, pointId) {
    return this.atPoint.get(pointId)?.find((link) => this.links.site_id[link] === siteId);
  }

  position(link) {
    return [this.links.x_m[link], this.links.y_m[link]];
  }

  pathsOf(link) {
    const site = this.sites.get(this.links.site_id[link]);
    const range = (starts, i) =>
      Array.from({ length: starts[i + 1] - starts[i] }, (_, k) => starts[i] + k);
    return range(this.firstPath, link).map((path) => {
      const interactions = range(this.firstInteraction, path).map((k) => ({
        letter: String.fromCharCode(this.interactions.letter[k]),
        material: this.materials[this.interactions.material[k]],
        x: this.interactions.x_m[k],
        y: this.interactions.y_m[k],
      }));
      const bounces = interactions.map(({ x, y }) => [x, y]);
      return {
        interactions,
        corners: [[site.x_m, site.y_m], ...bounces, this.position(link)],
        gainDb: this.paths.gain_db[path],
        delayNs: this.paths.delay_ns[path],
        aodDeg: this.paths.aod_azimuth_deg[path],
        aoaDeg: this.paths.aoa_azimuth_deg[path],
        indoorM: this.paths.indoor_m?.[path],
        foliageM: this.paths.foliage_m?.[path],
      };
    });
  }
}

function interactionChips(interactions) {
  if (!interactions.length) return ["line of sight"];
  return interactions.map(({ letter, material }) => {
    const title = `${VERBS[letter]} ${material}`;
    return element("abbr", { className: `chip ${material}`, title }, letter);
  });
}

/** A line on how far a path runs through what weakens it, or none. */
function absorptionNotes({ indoorM, foliageM }) {
  const parts = [[indoorM, "indoors"], [foliageM, "in trees"]].filter(([lengthM]) => lengthM > 0);
  const text = parts.map(([lengthM, where]) => `${fixed(lengthM, 1)} m ${where}`).join(", ");
  return text ? [element("small", { className: "absorbed" }, text)] : [];
}

/** List a link's skeleton, or say why there is none. */
function listSkeleton(skeletons, { link, reason }, { onChoose, onHighlight }) {
  const found = link !== undefined;
  const paths = found ? skeletons.pathsOf(link) : [];
  const rows = paths.map((path, slot) => {
    const numbers = [[path.gainDb, 1], [path.delayNs], [path.aodDeg], [path.aoaDeg]];
    const course = [...interactionChips(path.interactions), ...absorptionNotes(path)];
    return element(
      "tr",
      { onpointerenter: () => onHighlight(slot), onpointerleave: () => onHighlight(null) },
      element("td", {}, element("span", { className: "slot" }, slot + 1)),
      element("td", { className: "text" }, ...course),
      ...numbers.map((number) => element("td", {}, fixed(...number))),
    );
  });
  byId("paths").tBodies[0].replaceChildren(...rows);
  byId("paths").hidden = !found;

  const { links } = skeletons;
  const siblings = found ? skeletons.atPoint.get(links.point_id[link]) : [];
  const buttons = siblings.map((other) => {
    const { id, label } = skeletons.sites.get(links.site_id[other]);
    const properties = { ariaPressed: String(other === link), onclick: () => onChoose(other) };
    // Only the chosen site has room for its name.
    return element("button", { ...properties, title: label }, other === link ? label : `Site ${id}`);
  });
  byId("skeleton-sites").replaceChildren(...buttons);
  if (!found) {
    byId("skeleton-about").textContent = reason;
    return;
  }
  const [x, y] = skeletons.position(link).map((value) => fixed(value, 1));
  byId("skeleton-about").textContent =
    `${links.on_grid[link] ? "Cell" : "Route point"} at x = ${x} m, y = ${y} m ` +
    `(point ${links.point_id[link]}): ${paths.length} of its ${links.num_paths[link]} paths, ` +
    `${fixed(links.total_gain_db[link], 1)} dB in all.`;
}
