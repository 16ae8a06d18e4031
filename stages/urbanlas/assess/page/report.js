"use strict";
const byId = (id) => document.getElementById(id);
const map = byId("map");
const view = map.viewBox.baseVal;
const whole = { x: view.x, y: view.y, width: view.width, height: view.height };

function choose(number) {
  const article = byId("tile-" + number);
  document.querySelector("article:not([hidden])").hidden = true;
  article.hidden = false;
  map.querySelector(".chosen")?.classList.remove("chosen");
  const drawn = map.querySelector(`[data-tile="${number}"]`);
  if (!drawn) return;
  drawn.classList.add("chosen");
  byId("outlines").before(drawn); // the last tile, so that no neighbour covers its outline
  article.querySelector(".pair")?.replaceChildren(
    ...[...drawn.querySelectorAll("image")].map((image) =>
      Object.assign(new Image(), { src: image.getAttribute("href"), alt: image.getAttribute("class") })));
}

function seek(priority) {
  const outline = byId("area-" + priority);
  if (!outline) return;
  map.querySelector(".sought")?.classList.remove("sought");
  outline.classList.add("sought");
  byId("layers").elements.areas.checked = true;
  map.classList.remove("unmarked");
  const { x, y, width, height } = outline.getBBox();
  const around = Math.max(width, height, 60) / 2;
  Object.assign(view, { x: x - around, y: y - around, width: width + 2 * around, height: height + 2 * around });
}

function zoom(factor) {
  view.x += (view.width * (1 - factor)) / 2;
  view.y += (view.height * (1 - factor)) / 2;
  view.width *= factor;
  view.height *= factor;
}

byId("in").onclick = () => zoom(0.5);
byId("out").onclick = () => zoom(2);
byId("fit").onclick = () => Object.assign(view, whole);

let dragged = 0;
map.onpointerdown = () => { dragged = 0; };
map.onpointermove = (event) => {
  if (event.buttons !== 1) return;
  const pixelsPerMetre = map.getScreenCTM().a;
  view.x -= event.movementX / pixelsPerMetre;
  view.y -= event.movementY / pixelsPerMetre;
  dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
};

document.addEventListener("click", (event) => {
  const listed = event.target.closest("[data-area]");
  if (listed) seek(listed.dataset.area);
  const target = event.target.closest("[data-tile]");
  if (target && !(map.contains(target) && dragged > 4)) choose(target.dataset.tile);
});

byId("layers").onchange = (event) => {
  const { layer, trees, areas } = event.currentTarget.elements;
  map.dataset.layer = layer.value;
  map.classList.toggle("bare", !trees?.checked);
  map.classList.toggle("unmarked", !areas?.checked);
  for (const name of ["terrain", "density"]) byId("note-" + name).hidden = layer.value !== name;
};

byId("find")?.addEventListener("input", (event) => {
  const wanted = event.target.value.toLowerCase();
  for (const row of byId("tiles").tBodies[0].rows) {
    row.hidden = !`${row.cells[0].textContent} ${row.cells[1].textContent}`.toLowerCase().includes(wanted);
  }
});

const shown = document.querySelector("article:not([hidden])");
if (shown) choose(shown.id.slice("tile-".length));
