// Wires the map, the skeleton list and the slider to one another.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

class Explorer {
  #highlighted = null;
  #drawing = false;
  #followed = null;

  constructor(city) {
    this.city = city;
    this.cells = new CellLayers(city);
    this.buildings = buildingShapes(city);
    this.trees = treeShapes(city);
    this.skeletons = new SkeletonIndex(city.skeletons, city.sites);
    this.view = new Viewport(byId("map"), city.size_m, {
      onChange: () => this.redraw(),
      onClick: (position) => this.#click(position),
      onHover: (position) => this.#describe(position),
    });
    if (city.player.routes.length) {
      this.player = new RoutePlayer(city.player, this.skeletons.sites, {
        onMove: () => this.#followRoute(),
        onChange: () => this.redraw(),
      });
    }
    byId("layers").onchange = () => this.#showLayer();
    byId("zoom-in").onclick = () => this.view.zoomBy(1.6);
    byId("zoom-out").onclick = () => this.view.zoomBy(1 / 1.6);
    byId("zoom-reset").onclick = () => this.view.moveTo(0, 0, 1);
    byId("map").onkeydown = (event) => this.#stepCell(event);
    this.#showLayer();
    this.#pickCell(...city.skeletons.opening_m);
  }

  get layer() {
    return document.querySelector("[name=layer]:checked").value;
  }

  #showLayer() {
    byId("legend").replaceChildren(...this.cells.legend(this.layer));
    this.redraw();
  }

  #select(selection) {
    this.selection = selection;
    this.#highlighted = null;
    listSkeleton(this.skeletons, selection, {
      onChoose: (link) => this.#select({ ...selection, link }),
      onHighlight: (slot) => {
        this.#highlighted = slot;
        this.redraw();
      },
    });
    if (!this.view.shows(...selection.position)) this.view.moveTo(...selection.position);
    this.redraw();
  }

  /** A site's marker shows that site's skeleton at the chosen cell, where the page has it. */
  #click(position) {
    const site = siteAt(this.view, this.city.sites, position);
    const pointId = this.skeletons.links.point_id[this.selection.link];
    const link = site && this.skeletons.find(site.id, pointId);
    if (link === undefined) this.#pickCell(...position);
    else this.#select({ ...this.selection, link });
  }

  #pickCell(x, y) {
    const state = this.cells.state[this.cells.at(x, y)];
    const building = state > INDOORS ? undefined : this.buildings.at(x, y);
    const hasPaths = !building && state !== undefined && !(state in BLANKS);
    const link = hasPaths ? this.skeletons.nearest(x, y, this.city.skeletons.side_m) : undefined;
    const reasons = {
      [NOT_TRACED]: "This cell is beyond the traced range of every site.",
      [NO_PATH]: "No path reaches this cell.",
    };
    const reason = building?.label ?? reasons[state] ?? "The page has no skeleton here.";
    const position = link === undefined ? [x, y] : this.skeletons.position(link);
    this.#select({ link, reason, position, onRoute: false });
  }

  #stepCell(event) {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const sideM = this.city.skeletons.side_m;
    this.#pickCell(...this.selection.position.map((at, i) => at + sideM * ARROWS[event.key][i]));
  }

  #followRoute() {
    const { route, step, position } = this.player;
    if (route !== this.#followed) this.view.closeIn(route.x_m, route.y_m);
    this.#followed = route;
    const link = this.skeletons.find(route.site_id[step], route.point_id[step]);
    const reason = "No path from the serving site reaches this point of the route.";
    this.#select({ link, reason, position, onRoute: true });
  }

  #describe(position) {
    let text = "";
    const site = position && siteAt(this.view, this.city.sites, position);
    if (site) {
      const tilt = site.tilt_deg ? `, downtilt ${fixed(site.tilt_deg, 1)}°` : "";
      const facing = `boresight ${fixed(site.boresight_deg)}°${tilt}`;
      text = `${site.label}: ${fixed(site.z_m, 1)} m up, ${facing}`;
    } else if (position) {
      const cell = this.cells.at(...position);
      const outdoors = this.cells.state[cell] > INDOORS;
      const what = outdoors
        ? this.cells.describe(this.layer, cell)
        : this.buildings.at(...position)?.label;
      const place = `${fixed(position[0])} m, ${fixed(position[1])} m`;
      text = [place, what, this.trees.at(...position)?.label].filter(Boolean).join(" · ");
    }
    byId("readout").textContent = text;
  }

  redraw() {
    this.player?.show();
    if (this.#drawing) return;
    this.#drawing = true;
    requestAnimationFrame(() => {
      this.#drawing = false;
      this.#drawMap();
    });
  }

  #drawMap() {
    const { view, city, player } = this;
    const { link, position, onRoute } = this.selection;
    const pen = freshPen(view.canvas);
    drawCells(pen, view, this.cells, this.layer);
    this.buildings.draw(pen, view);
    if (byId("trees").checked) this.trees.draw(pen, view);
    drawWindow(pen, view);
    for (const { x_m, y_m } of byId("all-routes").checked ? city.routes : []) {
      traceLine(pen, view, x_m.map((x, i) => [x, y_m[i]]));
      strokeCased(pen, INK, 0.9, "#ffffff60");
    }
    player?.drawRoute(pen, view);
    if (onRoute) player.drawUpdates(pen, view);
    if (link !== undefined) {
      drawRays(pen, view, this.skeletons.pathsOf(link), this.#highlighted, !onRoute);
    }
    if (onRoute) player.drawBeams(pen, view);
    else if (player) drawDot(pen, view.toScreen(...player.position), 4, INK, "white");
    drawSites(pen, view, city.sites);
    drawDot(pen, view.toScreen(...position), 7, "white");
    drawDot(pen, view.toScreen(...position), 3, INK);

    const barM = roundBelow(110 / view.pixelsPerM);
    byId("scale").style.width = `${barM * view.pixelsPerM}px`;
    byId("scale").textContent = `${barM} m`;
  }
}

new Explorer(await unpack(JSON.parse(byId("city").textContent)));
document.body.classList.add("ready");
