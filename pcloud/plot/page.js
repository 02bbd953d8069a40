// The controls of the page that page.py writes. Names from a file are only ever set as text.
function addControls(k3d, settings) {
  const world = k3d.getWorld();
  const parts = settings.parts.map((part) => ({...part, json: world.ObjectsListJson[part.id]}));
  const named = (name) => parts.filter((part) => part.name === name);
  parts.forEach((part) => Object.assign(part, {isOn: part.json.visible, points: named("points").find(({file}) => file === part.file)}));
  const count = parts.at(-1).first + parts.at(-1).count, isFileOn = settings.files.map(({isOn}) => isOn);
  const unpack = (text) => fflate.unzlibSync(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)));
  const normals = settings.normals && new Int8Array(unpack(settings.normals).buffer);
  const pack = (red, green, blue) => (red << 16) | (green << 8) | blue;
  const bytes = (color) => color.map((share) => Math.round(255 * share));
  const fill = (color, part) => ({data: new Uint32Array(part.count).fill(pack(...bytes(color))), shape: [part.count]});
  const {light, front} = settings.lighting, behind = settings.lighting.behind || front;
  named("faces").forEach((part) => { part.backs = {json: {...part.json, id: part.id + 1, side: "back", colors: fill(behind, part)}}; });
  const css = (color) => `rgb(${color.join(",")})`;

  function add(parent, tag, style = "", text = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.style.cssText = style;
    element.textContent = text;
    return element;
  }

  function shade(colors) {
    world.camera.updateMatrixWorld();
    const frame = world.camera.matrixWorld.elements, eye = world.camera.position;
    const [x, y, z] = [0, 1, 2].map((axis) => light.reduce((sum, part, row) => sum + part * frame[4 * row + axis], 0));
    for (const {json, first, count} of named("points")) {
      const places = json.positions.data;
      for (let row = first, at = 0; row < first + count; row++, at += 3) {
        const a = normals[3 * row] / 127, b = normals[3 * row + 1] / 127, c = normals[3 * row + 2] / 127;
        const u = eye.x - places[at], v = eye.y - places[at + 1], w = eye.z - places[at + 2];
        const tint = a * u + b * v + c * w < -0.1 * Math.sqrt(u * u + v * v + w * w) ? behind : front;
        const level = a || b || c ? 255 * (0.2 + 0.8 * Math.min(Math.abs(a * x + b * y + c * z), 1)) : 0;
        colors[row] = pack(level * tint[0], level * tint[1], level * tint[2]);
      }
    }
  }

  function colorsOf(coloring) {
    const colors = new Uint32Array(count), codes = coloring.codes && unpack(coloring.codes);
    if (coloring.palette) {
      const palette = coloring.palette.map((color) => pack(...color));
      for (let row = 0; row < count; row++) colors[row] = palette[codes[row]];
    } else if (coloring.kind === "shading") {
      shade(colors);
    } else {
      const [source, shift] = codes ? [codes, 0] : [normals, 128];
      for (let row = 0, at = 0; row < count; row++, at += 3) {
        const red = source[at], green = source[at + 1], blue = source[at + 2];
        colors[row] = red || green || blue ? pack(red + shift, green + shift, blue + shift) : 0;
      }
    }
    return colors;
  }

  function change(part, changes) {
    Object.assign(part.json, changes);
    return k3d.reload(part.json, {...changes}, true);
  }

  // K3D lights the faces itself. For shading, a second copy shows their backs in another colour.
  async function showBacks() {
    const isLit = settings.colorings[chooser.selectedIndex].kind === "shading", side = isLit ? "front" : "double";
    for (const part of named("faces")) {
      if (side !== part.json.side) await change(part, {side});
      await change(part.backs, {visible: isLit && part.json.visible});
    }
    k3d.render();
  }

  function showLegend(coloring) {
    legend.replaceChildren();
    if (coloring.ticks) {
      const stops = coloring.palette.slice(0, -1).filter((_, step) => step % 6 === 0 || step === 254).map(css);
      const bar = add(legend, "div", `position: relative; height: 14px; background: linear-gradient(to right, ${stops})`);
      coloring.marks.forEach((at) => add(bar, "div", `position: absolute; left: ${100 * at}%; height: 14px; border-left: 2px solid`));
      const ticks = add(legend, "div", "display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 8px; white-space: nowrap");
      coloring.ticks.forEach((tick) => add(ticks, "span", "", tick));
    }
    const none = ["no normal", [0, 0, 0]];
    const keys = {
      normals: [["+x", [255, 128, 128]], ["+y", [128, 255, 128]], ["+z", [128, 128, 255]], none],
      shading: settings.lighting.behind ? [["faces the eye", bytes(front)], ["seen from behind", bytes(behind)], none] : [],
    };
    for (const [word, color] of coloring.key || keys[coloring.kind] || []) {
      const line = add(legend, "div");
      add(line, "span", `display: inline-block; width: 11px; height: 11px; margin-right: 6px; background: ${css(color)}`);
      add(line, "span", "", word);
    }
    if (coloring.more) add(legend, "div", "", `and ${coloring.more} more; colours repeat`);
  }

  async function paint() {
    const coloring = settings.colorings[chooser.selectedIndex];
    document.body.dataset.painted = "";
    showLegend(coloring);
    const colors = colorsOf(coloring), own = ({first, count}) => ({data: colors.slice(first, first + count), shape: [count]});
    const isLit = (part) => coloring.kind === "shading" && part.backs;
    await Promise.all(parts.map((part) => change(part, {
      colors: isLit(part) ? fill(front, part) : own(part), visible: part.isOn && isFileOn[part.file],
    })));
    await showBacks();
    document.body.dataset.painted = coloring.name;
  }

  document.title = settings.title || "pcloud";
  const panel = add(document.body, "details", "position: absolute; top: 10px; left: 10px; z-index: 1000; width: 230px;"
    + "max-height: 90vh; overflow: auto; overflow-wrap: anywhere; padding: 10px; border: 1px solid #ccc;"
    + "border-radius: 6px; background: #fffe; color: #222; font: 13px/1.5 sans-serif");
  Object.assign(panel, {id: "controls", open: true});
  add(panel, "summary", "font-weight: bold; cursor: pointer", document.title);
  settings.notes.forEach((note) => add(panel, "div", "", note));
  const chooser = add(add(panel, "label", "display: block; margin-top: 6px", "Colour by "), "select", "max-width: 150px");
  settings.colorings.forEach(({name}) => { add(chooser, "option", "", name).selected = name === settings.first; });
  chooser.onchange = paint;
  const legend = add(panel, "div", "margin: 8px 0");
  legend.id = "legend";
  function addSwitch(text, id, checked, style, set) {
    const label = add(panel, "label", style), box = Object.assign(add(label, "input"), {type: "checkbox", checked, id});
    add(label, "span", "", text);
    box.onchange = () => {
      set(box.checked);
      Promise.all(parts.map((part) => change(part, {visible: part.isOn && isFileOn[part.file]}))).then(showBacks);
    };
  }

  (settings.files.length > 1 ? settings.files : []).forEach(({name, isOn}, file) => {
    addSwitch(name, `file-${file}`, isOn, "display: block", (isOn) => { isFileOn[file] = isOn; });
  });
  const kinds = new Set(parts.map(({name}) => name));
  for (const name of kinds.size > 1 ? kinds : []) {
    const usual = named(name).filter(({isOn}) => isOn), ruled = usual.length ? usual : named(name);
    addSwitch(name, name, usual.length > 0, "margin-right: 8px; white-space: nowrap", (isOn) => ruled.forEach((part) => { part.isOn = isOn; }));
  }
  const size = add(add(panel, "label", "display: block", "Point size "), "input", "width: 120px; vertical-align: middle");
  Object.assign(size, {type: "range", min: 0.5, max: 6, step: 0.25, value: parts[0].json.point_size});
  size.onchange = () => Promise.all(named("points").map((part) => change(part, {point_size: Number(size.value)}))).then(() => k3d.render());
  addTools(k3d, settings, parts, panel, {add, unpack});
  add(panel, "div", "color: #666", "Drag to turn, scroll to zoom, and drag with the right button to move. Click a point to read it, and a second to measure.");

  let waiting;  // The light follows the eye once that comes to rest.
  k3d.on(k3d.events.CAMERA_CHANGE, () => {
    clearTimeout(waiting);
    const isNeeded = parts.some((part) => !part.backs && part.json.visible);
    if (isNeeded && settings.colorings[chooser.selectedIndex].kind === "shading") waiting = setTimeout(paint, 200);
  });
  k3d.setCamera(settings.camera);  // K3D itself would do that only after the first painting.
  paint();
}
