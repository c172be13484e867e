"use strict";
// Draws the scene that page.py packed. A box is [left, bottom, right, top], and a stop is a place of the slider.

const PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];
const LINK_COLOURS = ["#7A0403", "#D55E00", "#E69F00", "#0072B2", "#BBBBBB"];
const LINK_EDGES = [0.5, 0.85, 0.97];
const DENSITY_COLOURS = [[255, 255, 217], [127, 205, 187], [29, 145, 192], [8, 29, 88]];
const UNKNOWN_CHANCE = 255, NONE = -1;
const LEAST_PART_PIXELS = 220, MOST_STEPS = 200000, TIP_PIXELS = 12, FRAME_MILLISECONDS = 100;

const element = (id) => document.getElementById(id);
const scene = JSON.parse(element("data").textContent);
const canvas = element("scene"), pen = canvas.getContext("2d"), slider = element("time");
const shown = (number) => number.toLocaleString("en");

function unpacked(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Type(bytes.buffer);
}

const [tracks, detections] = [scene.tracks, scene.detections].map((rows) => ({
  starts: unpacked(rows.starts, Int32Array), points: unpacked(rows.points, Float32Array), held: rows.held,
}));
const places = unpacked(scene.places, Int32Array), ids = unpacked(scene.ids, BigInt64Array);
const chances = unpacked(scene.chances, Uint8Array);
const earlier = new Int32Array(places.length), latest = new Int32Array(ids.length).fill(NONE);
places.forEach((place, row) => {
  earlier[row] = latest[place];
  latest[place] = row;
});
// A step with no detection takes the chance of the link that spans it.
for (let row = chances.length - 1; row >= 0; row--) {
  if (earlier[row] !== NONE && chances[earlier[row]] === UNKNOWN_CHANCE && earlier[earlier[row]] !== NONE) {
    chances[earlier[row]] = chances[row];
  }
}
const held = tracks.held || detections.held;
const fullest = Math.max(1, ...scene.maps.map((map) => map.fullest));
const view = { x: 0, y: 0, scale: 1, width: 1, height: 1, fitted: scene.bounds };

const stop = () => slider.valueAsNumber;
const across = (x) => view.width / 2 + (x - view.x) * view.scale;
const down = (y) => view.height / 2 - (y - view.y) * view.scale;
const pixelOf = (rows, row) => [across(rows.points[2 * row]), down(rows.points[2 * row + 1])];
const pointOf = (x, y) => [view.x + (x - view.width / 2) / view.scale, view.y - (y - view.height / 2) / view.scale];
const rectangleOf = (box) => [across(box[0]), down(box[3]), (box[2] - box[0]) * view.scale, (box[3] - box[1]) * view.scale];
const isHeld = () => held !== null && held[0] <= stop() && stop() <= held[1];
const isNear = () => !scene.parts.length || scene.parts.some((box) => rectangleOf(box)[3] >= LEAST_PART_PIXELS);
const showsRows = () => isHeld() && isNear();

function visibleRows(rows, first, last) {
  const found = [];
  for (let row = rows.starts[Math.max(first, 0)]; row < rows.starts[last + 1]; row++) {
    const [x, y] = pixelOf(rows, row);
    if (x > -20 && x < view.width + 20 && y > -20 && y < view.height + 20) found.push(row);
  }
  return found;
}

function densityColour(share) {
  const place = Math.min(share, 0.999) * (DENSITY_COLOURS.length - 1), step = Math.floor(place);
  return DENSITY_COLOURS[step].map((low, k) => low + (place - step) * (DENSITY_COLOURS[step + 1][k] - low));
}

function pictureOf(map) {
  const picture = document.createElement("canvas"), pixels = new ImageData(...map.shape);
  [picture.width, picture.height] = map.shape;
  unpacked(map.shades, Uint8Array).forEach((shade, cell) => {
    if (shade) pixels.data.set([...densityColour((shade / 255) ** 2 * map.fullest / fullest), 255], 4 * cell);
  });
  picture.getContext("2d").putImageData(pixels, 0, 0);
  return picture;
}

function drawMap() {
  const distance = (map) => Math.abs(map.stop - stop());
  const map = scene.maps.reduce((best, other) => (distance(other) < distance(best) ? other : best));
  map.picture ??= pictureOf(map);
  pen.imageSmoothingEnabled = false;
  pen.globalAlpha = showsRows() ? 0.25 : 1;
  if (scene.parts.length || !showsRows()) pen.drawImage(map.picture, ...rectangleOf(scene.bounds));
  pen.globalAlpha = 1;
  scene.parts.forEach((box, index) => {
    const [x, y, width, height] = rectangleOf(box);
    if (showsRows()) pen.clearRect(x, y, width, height);
    pen.strokeStyle = pen.fillStyle = PALETTE[1];
    pen.lineWidth = 2;
    pen.strokeRect(x, y, width, height);
    pen.font = "bold 14px sans-serif";
    pen.fillText(index + 1, x + width + 4, y + 12);
  });
  return `The map shows ${shown(map.objects)} objects in frame ${scene.times[map.stop]}.`;
}

function drawDetections(trail) {
  const present = visibleRows(detections, stop(), stop());
  for (const [rows, colour, side] of [[visibleRows(detections, stop() - trail, stop() - 1), "#CFCFCF", 2.5], [present, "#555555", 4]]) {
    pen.fillStyle = colour;
    for (const row of rows) {
      const [x, y] = pixelOf(detections, row);
      pen.fillRect(x - side / 2, y - side / 2, side, side);
    }
  }
  return present.length;
}

function linkShade(chance) {
  return chance === UNKNOWN_CHANCE ? 4 : LINK_EDGES.filter((edge) => chance / (UNKNOWN_CHANCE - 1) >= edge).length;
}

function drawTracks(trail) {
  const byLink = element("by-link").checked, colours = byLink ? LINK_COLOURS : PALETTE;
  const paths = colours.map(() => new Path2D());
  for (const row of visibleRows(tracks, stop() - trail + 1, stop())) {
    const path = paths[byLink ? linkShade(chances[row]) : places[row] % colours.length], [x, y] = pixelOf(tracks, row);
    if (row >= tracks.starts[stop()]) path.rect(x - 1, y - 1, 2, 2);
    if (earlier[row] >= tracks.starts[Math.max(stop() - trail, 0)]) {
      path.moveTo(x, y);
      path.lineTo(...pixelOf(tracks, earlier[row]));
    }
  }
  pen.lineWidth = 1.3;
  paths.map((path, k) => [path, colours[k]]).reverse().forEach(([path, colour]) => {
    pen.strokeStyle = colour;
    pen.stroke(path);
  });
}

function coordinate(axis, share) {
  return scene.origin[axis] + share * scene.sides[axis];
}

function drawTicks() {
  const corners = [pointOf(0, view.height), pointOf(view.width, 0)];
  pen.font = "11px sans-serif";
  pen.fillStyle = "#222";
  pen.strokeStyle = "#fff";
  pen.lineWidth = 3;
  for (const axis of scene.isMap || !scene.hasDates ? [0, 1] : [1]) {
    const rough = 110 / view.scale * scene.sides[axis], decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
    const first = Math.ceil(coordinate(axis, corners[0][axis]) / step);
    for (let k = 0; k < 60; k++) {
      const value = (first + k) * step, share = (value - scene.origin[axis]) / scene.sides[axis];
      const label = String(Number(value.toPrecision(13)));
      const at = axis ? [`\u2013 ${label}`, 0, down(share) + 3] : [`| ${label}`, across(share) - 2, view.height - 3];
      pen.strokeText(...at);
      pen.fillText(...at);
    }
  }
}

function showKey() {
  const byLink = showsRows() && element("by-link").checked;
  const colours = byLink ? LINK_COLOURS.slice(0, -1) : DENSITY_COLOURS.map((colour) => `rgb(${colour})`);
  element("key").hidden = !byLink && (showsRows() || !scene.maps.length);
  element("ramp").style.background = `linear-gradient(to right, ${colours})`;
  element("low").textContent = byLink ? `under ${LINK_EDGES[0]}` : "0";
  element("high").textContent = byLink ? `over ${LINK_EDGES.at(-1)}` : `${shown(fullest)} objects a cell`;
}

function draw() {
  pen.clearRect(0, 0, view.width, view.height);
  const notes = scene.maps.length ? [drawMap()] : [];
  if (showsRows()) {
    const heads = visibleRows(tracks, stop(), stop());
    const trail = Math.min(Number(element("trail").value), Math.floor(MOST_STEPS / (heads.length || 1)));
    const seen = drawDetections(trail);
    drawTracks(trail);
    const grey = detections.held ? ` and ${shown(seen)} detections (grey)` : "";
    notes[0] = `In view: ${shown(heads.length)} tracks${grey}. Drag to move, scroll to zoom, and point at a track for its id.`;
  }
  if (held === null) notes.push("There are no tracks or detections to show here.");
  else if (scene.maps.length) {
    const where = scene.parts.length ? "in the numbered parts, " : "";
    notes.push(`Single tracks are held ${where}from frame ${scene.times[held[0]]} to ${scene.times[held[1]]}.`);
  }
  if (detections.held && detections.held[1] < stop() && showsRows()) notes.push("No detections are held for this frame.");
  if (!scene.isMap) notes.push("Time runs across, and x upwards.");
  drawTicks();
  showKey();
  element("frame").textContent = scene.times.length ? `Frame ${scene.times[stop()]}` : "";
  element("status").textContent = notes.join(" ");
}

function fit(box) {
  view.fitted = box;
  [view.x, view.y] = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
  view.scale = 0.92 * Math.min(view.width / (box[2] - box[0] || 1e-6), view.height / (box[3] - box[1] || 1e-6));
  draw();
}

function resize() {
  [view.width, view.height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [view.width * devicePixelRatio, view.height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (view.fitted) fit(view.fitted);
  else draw();
}

function zoom(event, factor) {
  const before = pointOf(event.offsetX, event.offsetY);
  view.scale = Math.min(Math.max(view.scale * factor, 1e-3), 1e9);
  const after = pointOf(event.offsetX, event.offsetY);
  move(before[0] - after[0], before[1] - after[1]);
}

function move(x, y) {
  [view.x, view.y, view.fitted] = [view.x + x, view.y + y, null];
  element("tip").hidden = true;
  draw();
}

function showTip(event) {
  let nearest = NONE, least = TIP_PIXELS;
  for (const row of showsRows() ? visibleRows(tracks, stop(), stop()) : []) {
    const [x, y] = pixelOf(tracks, row), distance = Math.hypot(x - event.offsetX, y - event.offsetY);
    if (distance < least) [nearest, least] = [row, distance];
  }
  const tip = element("tip");
  tip.hidden = nearest === NONE;
  if (tip.hidden) return;
  tip.textContent = `Track ${scene.names?.[places[nearest]] ?? ids[places[nearest]]}`;
  Object.assign(tip.style, { left: `${event.offsetX + 12}px`, top: `${event.offsetY + 12}px` });
}

function showPart(box) {
  if (held !== null && !isHeld()) slider.value = Math.round((held[0] + held[1]) / 2);
  fit(box);
}

let player = null, grip = null;
element("play").onclick = () => {
  player = player ? clearInterval(player) : setInterval(() => {
    slider.value = (stop() + 1) % scene.times.length;
    draw();
  }, FRAME_MILLISECONDS);
  element("play").textContent = player ? "Pause" : "Play";
};
canvas.onpointerdown = (event) => {
  grip = [event.offsetX, event.offsetY];
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointerup = canvas.onpointercancel = () => { grip = null; };
canvas.onpointermove = (event) => {
  if (!grip) return showTip(event);
  move((grip[0] - event.offsetX) / view.scale, (event.offsetY - grip[1]) / view.scale);
  grip = [event.offsetX, event.offsetY];
};
canvas.ondblclick = (event) => zoom(event, 2);
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(event, event.deltaY < 0 ? 1.25 : 0.8);
};
slider.oninput = element("trail").onchange = element("by-link").onchange = draw;
element("whole").onclick = () => fit(scene.bounds);
scene.parts.forEach((box, index) => {
  const button = element("views").appendChild(document.createElement("button"));
  button.textContent = `Part ${index + 1}`;
  button.onclick = () => showPart(box);
});

document.title = element("title").textContent = scene.title;
element("link-choice").hidden = !chances.length;
element("by-link").checked = scene.byLink;
slider.max = Math.max(scene.times.length - 1, 0);
slider.value = held ? Math.round((held[0] + held[1]) / 2) : 0;
new ResizeObserver(resize).observe(canvas);
resize();
