<template>
  <div ref="frame" :class="['eco-chart', { 'eco-enlarged': isEnlarged }]" :style="look">
    <div class="eco-chart-head">
      <span class="eco-chart-title">{{ heading }}</span>
      <span class="eco-chart-tools">
        <template v-if="backdrop">
          <input v-model="sought" type="search" class="eco-search" :list="`names-${_uid}`"
            :placeholder="`Find a ${noun}`" :aria-label="`Find a ${noun}`" />
          <datalist ref="names" :id="`names-${_uid}`"></datalist>
        </template>
        <button v-for="[words, icon, action] in tools" :key="words" :title="words" :aria-label="words"
          @click="action"><i :class="`mdi mdi-${icon}`"></i></button>
      </span>
    </div>
    <div ref="area" class="eco-chart-area" :style="{ touchAction: zoom > 1 ? 'none' : 'auto' }"
      @pointerdown="press" @pointermove="move" @pointerup="release" @pointerleave="leave" @wheel="wheel">
      <div ref="back"></div>
      <div ref="box" :data-chart="name"></div>
      <div ref="front" style="pointer-events: none"></div>
      <div v-if="tip" class="eco-tip" :style="tip.place">{{ tip.text }}</div>
    </div>
    <div v-if="caption" class="eco-caption">{{ caption }}</div>
  </div>
</template>

<script>
// Solara's server hands out ECharts, in Jupyter too. It is fetched once for all charts.
async function fetchLibrary() {
  const jupyter = document.getElementById("jupyter-config-data");
  const base = jupyter ? JSON.parse(jupyter.textContent).baseUrl : document.body.dataset.baseUrl;
  const folder = window.solara ? window.solara.cdn : `${base || "/"}_solara/cdn`;
  const response = await fetch(`${folder}/echarts@5.4.0/dist/echarts.js`);
  if (!response.ok) throw new Error(`status ${response.status}`);
  const library = {};
  new Function("exports", "module", await response.text())(library, {});
  return library;
}

const PREY = "#009E73", PREDATOR = "#D55E00", REACH = 18; // pixels within which a click counts

const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, size) {
  ruler.font = `${size}px sans-serif`;
  return ruler.measureText(text).width;
}

function linesOf(legend, width) {
  let [lines, filled] = [1, 0];
  for (const entry of legend.map((name) => widthOf(name, 12) + 30))
    [lines, filled] = filled && filled + entry > width ? [lines + 1, entry] : [lines, filled + entry];
  return lines;
}

function holds(rings, [x, y]) {
  let isInside = false;
  for (const ring of rings)
    for (let i = 0, j = ring.length - 1; i < ring.length; j = i++) {
      const [[x0, y0], [x1, y1]] = [ring[i], ring[j]];
      if (y0 > y !== y1 > y && x < x0 + ((x1 - x0) * (y - y0)) / (y1 - y0)) isInside = !isInside;
    }
  return isInside;
}

// A chart with a backdrop is a "plane": a web or a map, as maps.py describes it. What doesn't
// change is drawn only when the view does: the links on a canvas behind, and the names on one before.
module.exports = {
  data: () => ({ heading: "", noun: "", sought: "", caption: "", tip: null, zoom: 1, isEnlarged: false }),
  async mounted() {
    const { area, back, box, front } = this.$refs;
    box.__vue__ = this;
    window.ecoagentsCharts = window.ecoagentsCharts || fetchLibrary();
    const library = await window.ecoagentsCharts.catch((error) => {
      box.textContent = `No charts (${error.message}). Without internet, install the extra "offline".`;
    });
    if (!library || this.isGone) return;
    const size = () => ({ width: area.clientWidth || 400, height: area.clientHeight || 300 });
    this.layers = [back, box, front].map((element) => library.init(element, null, size()));
    [this.behind, this.chart, this.before] = this.layers;
    this.chart.on("click", (event) => this.plane || this.clicked(String(event.name)));
    this.observer = new ResizeObserver(() => {
      if (!area.clientWidth) return;
      this.layers.forEach((layer) => layer.resize(size()));
      this.redraw();
    });
    this.observer.observe(area);
    this.load();
  },
  beforeDestroy() {
    this.isGone = true;
    if (!this.chart) return;
    this.observer.disconnect();
    this.layers.forEach((layer) => layer.dispose());
  },
  computed: {
    tools() {
      const zooms = [["Zoom in", "plus", () => this.zoomBy(2)], ["Zoom out", "minus", () => this.zoomBy(0.5)]];
      const [words, icon] = this.isEnlarged ? ["Shrink", "fullscreen-exit"] : ["Fill the window", "fullscreen"];
      const toggle = () => (this.isEnlarged = !this.isEnlarged);
      return [...(this.backdrop ? zooms : []), [words, icon, toggle], ["Save as a picture", "camera", this.save]];
    },
  },
  watch: {
    backdrop: "load",
    option: "draw",
    sought() {
      this.find();
      if (this.found >= 0) this.centre = this.plane.points[this.found];
      this.redraw();
    },
  },
  methods: {
    load() {
      if (!this.chart) return;
      const names = String(this.plane?.names);
      this.plane = this.backdrop ? JSON.parse(this.backdrop) : null;
      this.hovered = this.found = -1;
      if (this.plane) {
        if (names !== String(this.plane.names)) [this.zoom, this.centre] = [1, null];
        this.noun = this.plane.noun;
        this.$refs.names.replaceChildren(...this.plane.names.map((name) => new Option("", name)));
        this.find();
      } else this.layers.forEach((layer) => layer.clear());
      this.redraw();
    },
    find() {
      const word = this.sought.trim().toLowerCase(), names = this.plane.names;
      const same = names.findIndex((name) => name.toLowerCase() === word);
      this.found = same >= 0 || !word ? same : names.findIndex((name) => name.toLowerCase().includes(word));
      this.caption = word && this.found < 0 ? `No ${this.noun} has that name.` : "";
      if (this.found < 0 || !this.plane.isWeb) return;
      const list = (members, ink) =>
        members.length ? `${members.length} (${ink}): ${members.map((i) => names[i]).join(", ")}` : "nothing";
      const [prey, predators] = this.neighbours(this.found);
      this.caption = `${names[this.found]}. Eaten by ${list(predators, "orange")}. Eats ${list(prey, "green")}.`;
    },
    neighbours(i) {
      const links = this.plane.isWeb ? this.plane.links : [];
      return [0, 1].map((end) => links.filter((link) => link[end] === i).map((link) => link[1 - end]));
    },

    // The part of the plane that is in view. A map has one scale in both directions.
    fit() {
      const { bounds: [x0, x1, y0, y1], isWeb, sizes, shapes, gap } = this.plane;
      const grid = isWeb ? { left: 46, right: 4, bottom: 4 } : { left: 2, right: 2, bottom: 30 };
      grid.top = this.top || 0;
      const width = this.chart.getWidth() - grid.left - grid.right;
      const height = this.chart.getHeight() - grid.top - grid.bottom;
      let steps = [(x1 - x0) / (width - 30), (y1 - y0) / (height - 30)];
      if (!isWeb) steps = steps.map(() => Math.max(...steps));
      steps = steps.map((step) => step / this.zoom);
      const middle = [(x0 + x1) / 2, (y0 + y1) / 2], free = 1 - 1 / this.zoom;
      const [x, y] = [x1 - x0, y1 - y0].map((span, d) => {
        const off = (this.centre || middle)[d] - middle[d], most = (free * span) / 2;
        return middle[d] + Math.max(-most, Math.min(most, off));
      });
      const [left, top] = [x - (steps[0] * width) / 2, y + (steps[1] * height) / 2];
      const axis = (min, max) => ({ min, max, show: false });
      const room = Math.sqrt((width * height) / 130000);
      const roomy = Math.min(22, ((isWeb ? 80 : 130) * room * this.zoom ** 0.6) / Math.sqrt(sizes.length));
      const usual = isWeb ? Math.max(5, roomy) : Math.max(3, Math.min(roomy, Math.max((0.8 * gap) / steps[0], 7)));
      this.view = {
        steps, room, middle: [x, y],
        size: (i) => sizes[i] * usual,
        isShape: (i) => shapes[i]?.width / steps[0] > 7, // a smaller polygon's colour can't be made out
        pixel: ([a, b]) => [grid.left + (a - left) / steps[0], grid.top + (top - b) / steps[1]],
        place: ([a, b]) => [left + (a - grid.left) * steps[0], top - (b - grid.top) * steps[1]],
        frame: { animation: false, grid, xAxis: axis(left, 2 * x - left), yAxis: axis(2 * y - top, top) },
      };
    },
    redraw() {
      if (!this.chart || this.isGone) return;
      if (this.plane) {
        this.fit();
        this.focus = this.hovered >= 0 && this.plane.isWeb ? this.hovered : this.found;
        this.lit = this.neighbours(this.focus);
        this.annotate();
        this.behind.setOption(this.background(), true);
      }
      this.draw();
    },
    background() {
      const { points, links, isWeb, unit, opacity } = this.plane, { frame, steps } = this.view;
      const part = (pairs, lineStyle) => ({
        type: "lines", coordinateSystem: "cartesian2d", large: pairs.length > 0, largeThreshold: 0,
        progressive: 0, clip: true, silent: true, dimensions: ["value"], lineStyle,
        data: pairs.flatMap(([a, b]) => [2, ...points[a], ...points[b]]),
      });
      const isLevel = ([a, b]) => isWeb && Math.abs(points[a][1] - points[b][1]) < 6 * steps[1];
      const strokes = (pairs, look) => [
        part(pairs.filter((pair) => !isLevel(pair)), look),
        part(pairs.filter(isLevel), { ...look, curveness: 0.2 }), // or it would run through others
      ];
      const own = (members, color) => strokes(members.map((i) => [this.focus, i]), { color, width: 1.6, opacity: 0.9 });
      const all = strokes(links, { color: "#8C8C8C", opacity: isWeb && this.focus >= 0 ? opacity / 3 : opacity });
      const option = { ...frame, series: [...all, ...own(this.lit[0], PREY), ...own(this.lit[1], PREDATOR)] };
      if (isWeb)
        option.yAxis = {
          ...frame.yAxis, show: true, name: "Trophic level", nameLocation: "middle", nameGap: 32,
          axisLine: { onZero: false }, splitLine: { show: false },
          axisLabel: { showMinLabel: false, showMaxLabel: false },
        };
      if (unit) {
        const most = 110 * steps[0], power = 10 ** Math.floor(Math.log10(most));
        const length = [5, 2, 1].find((n) => n * power <= most) * power;
        const text = `${Number(length.toPrecision(1)).toLocaleString("en")} ${unit}`;
        option.graphic = [
          { type: "rect", left: 4, bottom: 4, shape: { width: length / steps[0], height: 3 } },
          { type: "text", left: 4, bottom: 10, style: { text, fontSize: 12 } },
        ];
      }
      return option;
    },
    draw() {
      if (!this.chart || this.isGone) return;
      const { title, notes, ...option } = JSON.parse(this.option);
      [this.heading, this.notes] = [title?.text, notes];
      if (this.plane && option.count !== this.plane.names.length) return; // its backdrop is to come
      const top = 12 + 20 * linesOf(option.legend?.data || [], this.chart.getWidth() - 10);
      if (this.plane && top !== this.top) return (this.top = top), this.redraw();
      const plain = { ...option, grid: { top, ...option.grid } };
      this.chart.setOption(this.plane ? this.foreground(option) : plain, true);
      if (this.tip) this.tip.text = this.described(this.hovered);
    },

    // Each series names its `members` by position. They become points, or polygons if large enough.
    foreground(option) {
      const { names, points, shapes, isWeb } = this.plane, { frame, pixel, size, isShape } = this.view;
      const near = new Set([this.focus, ...this.lit.flat()]);
      const item = (part, i, n) => ({
        name: names[i], at: i, value: [...points[i], part.values ? part.values[n] : 0],
        symbolSize: (part.grown || 0) + size(i),
        ...(isWeb && this.focus >= 0 && !near.has(i) && { itemStyle: { opacity: 0.2 } }),
      });
      const outline = (data) => (at, api) => {
        const path = (ring) => `M${ring.map((point) => pixel(point).join(" ")).join("L")}Z`;
        const pathData = shapes[data[at.dataIndex].at].rings.map(path).join("");
        const style = { fill: api.visual("color"), stroke: "#444", lineWidth: 0.6 };
        return { type: "path", shape: { pathData }, style };
      };
      const [series, scaled] = [[], []];
      for (const { members, ...part } of option.series) {
        const data = members.map((i, n) => item(part, i, n)).sort((a, b) => b.symbolSize - a.symbolSize);
        const [drawn, dots] = [true, false].map((is) => data.filter((d) => (!part.isMark && isShape(d.at)) === is));
        const shared = { ...part, values: null, progressive: 0, silent: true, clip: true };
        if (part.values) scaled.push(series.length, ...(drawn.length ? [series.length + 1] : []));
        const z = part.isMark ? 4 : 3 - series.length / 100; // the legend's first lies on top
        series.push({ ...shared, type: "scatter", z, data: dots });
        if (drawn.length) series.push({ ...shared, type: "custom", z: 2, data: drawn, renderItem: outline(drawn) });
      }
      const visualMap = option.visualMap && { ...option.visualMap, dimension: 2, seriesIndex: scaled };
      return { ...option, ...frame, series, visualMap };
    },

    annotate() {
      const graphic = this.placedNames(), aim = this.hovered >= 0 ? this.hovered : this.found;
      if (aim >= 0) {
        const [cx, cy] = this.view.pixel(this.plane.points[aim]), r = this.view.size(aim) / 2 + 4;
        graphic.push({ type: "circle", shape: { cx, cy, r }, style: { fill: "none", stroke: "#000", lineWidth: 2 } });
      }
      this.before.setOption({ animation: false, graphic }, true);
    },

    // Names, each where it covers no other name and no dot, with a stroke to its own. Zooming makes room for more.
    placedNames() {
      const { names, points, isWeb, gap } = this.plane, { pixel, size, steps, frame, room } = this.view;
      const roomy = isWeb || gap / steps[0] > 30 ? [...names.keys()] : [];
      const [width, height, tall] = [this.chart.getWidth(), this.chart.getHeight(), room > 1.6 ? 13 : 11];
      const dots = [...new Set(this.focus >= 0 ? [this.focus, ...this.lit.flat()] : roomy)]
        .map((i) => [i, ...pixel(points[i]), size(i) / 2])
        .filter(([, a, b]) => a >= frame.grid.left && a <= width && b >= frame.grid.top && b <= height - frame.grid.bottom);
      const placed = [];
      for (const [i, a, b, r] of dots) {
        const text = names[i].length > 28 ? `${names[i].slice(0, 27)}…` : names[i];
        const wide = widthOf(text, tall) + 4;
        const x = Math.max(frame.grid.left, Math.min(a - wide / 2, width - wide));
        const isFree = (y) =>
          y > frame.grid.top - 10 && y + tall < height &&
          !placed.some((p) => x < p.x + p.wide && p.x < x + wide && Math.abs(y - p.y) <= tall) &&
          !dots.some(([, u, v, s]) => u > x - s && u < x + wide + s && v > y - s + 1 && v < y + tall + s - 1);
        const y = [b - r - tall - 4, b + r + 5].find(isFree);
        if (y) placed.push({ x, y, wide, text, stroke: { x1: a, x2: a, y1: y < b ? b - r : b + r, y2: y < b ? y + tall : y } });
      }
      const look = { font: `${tall}px sans-serif`, fill: "#111", stroke: "#fff", lineWidth: 2.5 };
      return placed.flatMap(({ x, y, text, stroke }) => [
        { type: "text", x: x + 2, y, style: { text, ...look } },
        { type: "line", shape: stroke, style: { stroke: "#111", lineWidth: 1.5 } },
      ]);
    },

    // The pointer. The tooltip and the click share `under`, so a click hits what the tooltip names.
    at(event) {
      const box = this.$refs.area.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    },
    under(spot) {
      const { points, shapes } = this.plane, { pixel, place, isShape } = this.view;
      const gaps = points.map((point) => Math.hypot(...pixel(point).map((p, d) => p - spot[d])));
      const nearest = gaps.indexOf(Math.min(...gaps));
      const around = Object.keys(shapes).filter((i) => holds(shapes[i].rings, place(spot)));
      const isDot = gaps[nearest] < 4 && !isShape(nearest);
      if (around.length && !isDot) return Number(around.sort((a, b) => shapes[a].width - shapes[b].width)[0]);
      return gaps[nearest] <= REACH ? nearest : -1;
    },
    described(i) {
      const now = Object.entries(this.notes || {}).map(([what, values]) => `${what}: ${values[i] ?? "unknown"}`);
      return [this.plane.names[i], ...now, this.plane.notes[i]].filter(Boolean).join("\n");
    },
    hover(i) {
      if (i === this.hovered) return;
      this.hovered = i;
      this.plane.isWeb ? this.redraw() : this.annotate();
    },
    press(event) {
      if (this.plane && event.button === 0) this.grip = { spot: this.at(event), middle: this.view.middle };
    },
    move(event) {
      if (!this.plane) return;
      const [spot, grip] = [this.at(event), this.grip];
      if (grip && (grip.isDragged ||= Math.hypot(spot[0] - grip.spot[0], spot[1] - grip.spot[1]) > 5)) {
        this.centre = grip.middle.map((m, d) => m + (d ? 1 : -1) * (spot[d] - grip.spot[d]) * this.view.steps[d]);
        return this.redraw();
      }
      const i = this.under(spot), [width, height] = [this.chart.getWidth(), this.chart.getHeight()];
      const across = spot[0] < width / 2 ? { left: `${spot[0] + 16}px` } : { right: `${width - spot[0] + 16}px` };
      const down = spot[1] < height / 2 ? { top: `${spot[1] + 12}px` } : { bottom: `${height - spot[1] + 12}px` };
      this.tip = i < 0 ? null : { text: this.described(i), place: { ...across, ...down } };
      this.hover(i);
    },
    release(event) {
      const i = this.grip && !this.grip.isDragged ? this.under(this.at(event)) : -1;
      this.grip = null;
      if (i >= 0) this.clicked(this.plane.names[i]);
    },
    leave() {
      this.grip = this.tip = null;
      if (this.plane) this.hover(-1);
    },
    wheel(event) {
      if (!this.plane || !(event.ctrlKey || this.isEnlarged)) return; // else it scrolls the page
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, this.view.place(this.at(event)));
    },
    zoomBy(factor, fixed) {
      const zoom = Math.max(1, Math.min(512, this.zoom * factor));
      if (fixed) this.centre = fixed.map((f, d) => f + ((this.view.middle[d] - f) * this.zoom) / zoom);
      this.zoom = zoom;
      this.redraw();
    },
    save() {
      const layers = this.layers.map((layer) => layer.renderToCanvas({ pixelRatio: 2 }));
      const { width, height } = layers[0];
      const canvas = Object.assign(document.createElement("canvas"), { width, height: height + 56 });
      const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "#fff", font: "500 28px sans-serif" });
      pen.fillRect(0, 0, canvas.width, canvas.height);
      layers.forEach((layer) => pen.drawImage(layer, 0, 56));
      pen.fillStyle = "#111";
      pen.fillText(this.heading, 8, 38, canvas.width - 16);
      Object.assign(document.createElement("a"), { href: canvas.toDataURL(), download: `${this.name}.png` }).click();
    },
  },
};
</script>

<style id="eco-chart">
.eco-chart { display: flex; flex-direction: column; min-width: 0; background: #fff; color: #111; }
.eco-chart-head { display: flex; flex-wrap: wrap; align-items: center; gap: 0 6px; }
.eco-chart-title { flex: 1 1 200px; font-size: 14px; font-weight: 500; overflow-wrap: anywhere; }
.eco-chart-area { position: relative; flex: 1; min-height: 0; overflow: hidden; user-select: none; }
.eco-chart-area > div:not(.eco-tip) { position: absolute !important; inset: 0; }
.eco-tip { position: absolute; max-width: 48%; padding: 4px 8px; font-size: 12px; white-space: pre-line;
           background: #fffffff0; border: 1px solid #999; border-radius: 4px; pointer-events: none; }
.eco-caption { flex: none; max-height: 12.4em; line-height: 1.3; overflow-y: auto; font-size: 12px; }
</style>
