// The page's tools: a scale bar, a clipping plane, and clicks that read points and measure between them.
// K3D does the clipping. Its own picking reports to a Python kernel, which a saved page lacks.
function addTools(k3d, settings, parts, panel, {add, unpack}) {
  const world = k3d.getWorld(), camera = world.camera, {origin, size} = settings.frame;
  const vector = (...values) => camera.position.clone().set(...values);
  const box = () => world.renderer.domElement.getBoundingClientRect();
  const overlay = "position: absolute; z-index: 999; pointer-events: none; color: #222; font: 13px sans-serif;";
  const decimals = Math.min(Math.max(5 - Math.floor(Math.log10(size)), 0), 20);
  const length = (value) => `${Number(value.toPrecision(5))}${settings.unit}`;
  let plane = null, picks = [];

  function onScreen(place) {
    const seen = vector(...place).project(camera), {left, top, width, height} = box();
    return [left + (seen.x + 1) / 2 * width, top + (1 - seen.y) / 2 * height, seen.z];
  }

  const isCut = (x, y, z) => plane && plane[0] * x + plane[1] * y + plane[2] * z + plane[3] < 0;

  // Of the points under the mouse, the one nearest to the eye; failing those, one a few pixels off.
  function pickPoint(part, mouse, best) {
    const places = part.json.positions.data, {left, top, width, height} = box();
    const m = camera.projectionMatrix.clone().multiply(camera.matrixWorldInverse).elements;
    for (let at = 0; at < places.length; at += 3) {
      const x = places[at], y = places[at + 1], z = places[at + 2], depth = m[3] * x + m[7] * y + m[11] * z + m[15];
      const across = left + ((m[0] * x + m[4] * y + m[8] * z + m[12]) / depth + 1) / 2 * width - mouse.clientX;
      const down = top + (1 - (m[1] * x + m[5] * y + m[9] * z + m[13]) / depth) / 2 * height - mouse.clientY;
      const pixels = Math.sqrt(across * across + down * down), cost = depth * (1 + 0.004 * pixels);
      if (depth > 0 && pixels < 7 && cost < best.cost && !isCut(x, y, z)) {
        Object.assign(best, {cost, part, row: part.first + at / 3, place: [x, y, z]});
      }
    }
  }

  // By Moller and Trumbore's test. The attributes are those of the face's nearest corner.
  function pickFace(part, mouse, best) {
    const {left, top, width, height} = box(), places = part.json.vertices.data, corners = part.json.indices.data;
    const ray = vector(2 * (mouse.clientX - left) / width - 1, 1 - 2 * (mouse.clientY - top) / height, 0.5);
    ray.unproject(camera).sub(camera.position).normalize();
    const forward = ray.dot(camera.getWorldDirection(vector(0, 0, 0)));
    const [a, b, c, side] = [0, 1, 2, 3].map(() => vector(0, 0, 0));
    for (let at = 0; at < corners.length; at += 3) {
      a.fromArray(places, 3 * corners[at]);
      b.fromArray(places, 3 * corners[at + 1]).sub(a);
      c.fromArray(places, 3 * corners[at + 2]).sub(a);
      const scale = 1 / side.crossVectors(ray, c).dot(b), u = scale * a.subVectors(camera.position, a).dot(side);
      const v = scale * a.cross(b).dot(ray), distance = scale * a.dot(c);
      if (!(u >= 0 && v >= 0 && u + v <= 1 && distance > 0 && distance * forward < best.cost)) continue;
      const place = camera.position.clone().addScaledVector(ray, distance).toArray();
      const gaps = [0, 1, 2].map((corner) => a.fromArray(places, 3 * corners[at + corner]).distanceTo(vector(...place)));
      const row = part.first + corners[at + gaps.indexOf(Math.min(...gaps))];
      if (!isCut(...place)) Object.assign(best, {cost: distance * forward, part, row, place});
    }
  }

  function valueOf(coloring, row) {
    coloring.unpacked ||= new (coloring.size === 4 ? Float32Array : Float64Array)(unpack(coloring.values).buffer);
    const value = coloring.unpacked[row];
    if (coloring.words && value in coloring.words) return coloring.words[value];
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER) return `about ${value.toPrecision(15)}`;
    return Number.isNaN(value) ? "none" : Number.isInteger(value) ? value : Number(value.toPrecision(coloring.size === 4 ? 7 : 15));
  }

  const isFar = ({place}) => place.some((value) => Math.abs(value) >= 1e6);  // page.py has moved those nearer.

  function showPicks() {
    readout.replaceChildren();
    const last = picks.at(-1);
    if (picks.length === 2) {
      const steps = last.place.map((value, axis) => size * (value - picks[0].place[axis]) * (axis === 2 ? settings.heightFactor : 1));
      const caveat = settings.caveat || (settings.dimensions > 3 ? "the view shows only three dimensions" : picks.some(isFar) ? "a point is too far away" : "");
      add(readout, "div", "font-weight: bold", caveat ? `no distance: ${caveat}` : `distance ${length(Math.hypot(...steps))}`).id = "distance";
      if (!caveat) add(readout, "div", "", `along x, y, z: ${steps.map((step) => step.toFixed(decimals)).join(", ")}`);
    }
    if (last) {
      const place = last.place.map((value, axis) => (origin[axis] + size * value).toFixed(decimals));
      if (settings.dimensions <= 3 && !isFar(last)) add(readout, "div", "font-weight: bold", place.slice(0, settings.dimensions).join(", ")).id = "place";
      for (const coloring of settings.colorings.filter(({values}) => values)) {
        add(readout, "div", "", `${coloring.name}: ${valueOf(coloring, last.row)}`);
      }
    }
    follow();
  }

  // The marks and the scale bar follow the camera. The bar holds for the point that the view turns around.
  function follow() {
    camera.updateMatrixWorld();
    const ends = picks.map(({place}) => onScreen(place));
    marks.forEach((mark, number) => {
      mark.hidden = !ends[number] || Math.abs(ends[number][2]) > 1;
      if (!mark.hidden) Object.assign(mark.style, {left: `${ends[number][0] - 7}px`, top: `${ends[number][1] - 7}px`});
    });
    line.hidden = marks.some((mark) => mark.hidden);
    if (!line.hidden) {
      const [[x, y], [u, v]] = ends;
      Object.assign(line.style, {left: `${x}px`, top: `${y}px`, width: `${Math.hypot(u - x, v - y)}px`, rotate: `${Math.atan2(v - y, u - x)}rad`});
    }
    const away = camera.position.distanceTo(world.controls.target);
    const pixel = 2 * size * away * Math.tan(camera.fov * Math.PI / 360) / box().height;
    const power = 10 ** Math.floor(Math.log10(160 * pixel)), shown = power * [5, 2, 1].find((step) => step * power <= 160 * pixel);
    bar.style.width = `${shown / pixel}px`;
    bar.textContent = length(shown);
  }

  function clip() {
    const number = side.selectedIndex - 1, axis = number >> 1, sign = number & 1 ? 1 : -1;
    depth.hidden = number < 0;
    plane = null;
    if (number >= 0) {
      const [low, high] = settings.bounds.map((corner) => corner[axis]), at = low + (high - low) * depth.value;
      plane = [...[0, 1, 2].map((other) => other === axis ? sign : 0), -sign * at];
    }
    k3d.setClippingPlanes(plane ? [plane] : []);
    k3d.render();
  }

  const side = Object.assign(add(add(panel, "label", "display: block", "Cut away "), "select"), {id: "cut", onchange: clip});
  ["nothing", "high x", "low x", "high y", "low y", "high z", "low z"].forEach((word) => add(side, "option", "", word));
  const depth = add(panel, "input", "width: 95%");
  Object.assign(depth, {id: "depth", type: "range", min: 0, max: 1, step: 0.002, value: 0.5, hidden: true, oninput: clip});
  const readout = Object.assign(add(panel, "div", "margin: 6px 0"), {id: "readout"});
  const bar = add(document.body, "div", `${overlay} left: 50%; translate: -50%; bottom: 12px; text-align: center;`
    + "white-space: nowrap; background: #fffc; box-sizing: border-box; border: 2px solid; border-top: 0");
  bar.id = "scale";
  const line = add(document.body, "div", `${overlay} border-top: 2px solid #d0006f; transform-origin: 0 0`);
  const marks = [0, 1].map(() => add(document.body, "div", `${overlay} width: 10px; height: 10px; border: 2px solid #d0006f; border-radius: 50%`));

  let pressed;
  addEventListener("pointerdown", (event) => { pressed = event; }, true);
  addEventListener("pointerup", (event) => {
    const isDrag = !pressed || Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 3;
    if (isDrag || event.button || panel.contains(pressed.target)) return;
    const best = {cost: Infinity};
    camera.updateMatrixWorld();
    for (const part of parts.filter(({json}) => json.visible)) {
      (part.name === "faces" ? pickFace : pickPoint)(part.name === "edges" ? part.points : part, event, best);
    }
    picks = best.place ? [...(picks.length === 1 ? picks : []), best] : [];
    showPicks();
  }, true);
  k3d.on(k3d.events.RENDERED, follow);
  k3d.on(k3d.events.CAMERA_CHANGE, follow);
  follow();
}
