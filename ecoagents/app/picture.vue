<template>
  <div :class="['eco-picture', { 'eco-enlarged': isEnlarged }]">
    <div class="eco-picture-area"><img class="eco-figure" :src="source" :alt="name" /></div>
    <span class="eco-chart-tools">
      <button :title="words" :aria-label="words" @click="isEnlarged = !isEnlarged">
        <i :class="`mdi mdi-fullscreen${isEnlarged ? '-exit' : ''}`"></i></button>
      <button title="Save as a picture" :aria-label="`Save ${name} as a picture`" @click="save">
        <i class="mdi mdi-camera"></i></button>
    </span>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ isEnlarged: false }),
  computed: {
    words() {
      return this.isEnlarged ? "Shrink" : "Fill the window";
    },
  },
  methods: {
    save() {
      Object.assign(document.createElement("a"), { href: this.source, download: `${this.name}.png` }).click();
    },
  },
};
</script>
