<template>
  <div ref="box" :style="look" :data-chart="name"></div>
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

module.exports = {
  async mounted() {
    const box = this.$refs.box;
    window.ecoagentsCharts = window.ecoagentsCharts || fetchLibrary();
    const library = await window.ecoagentsCharts.catch((error) => {
      box.textContent = `No charts (${error.message}). Without internet, install the extra "offline".`;
    });
    if (!library || this.isGone) return;
    this.chart = library.init(box, null, { width: box.clientWidth || 400, height: box.clientHeight || 300 });
    this.chart.on("click", (event) => this.clicked(String(event.name)));
    this.observer = new ResizeObserver(() => {
      if (box.clientWidth) this.chart.resize({ width: box.clientWidth, height: box.clientHeight });
    });
    this.observer.observe(box);
    this.draw();
  },
  beforeDestroy() {
    this.isGone = true;
    if (!this.chart) return;
    this.observer.disconnect();
    this.chart.dispose();
  },
  watch: {
    option() {
      this.draw();
    },
  },
  methods: {
    draw() {
      if (this.chart && !this.isGone) this.chart.setOption(JSON.parse(this.option), true);
    },
  },
};
</script>
