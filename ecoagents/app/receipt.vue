<template>
  <span hidden></span>
</template>

<script>
module.exports = {
  mounted() {
    this.drawn(this.number);
  },
  watch: {
    number(number) {
      requestAnimationFrame(() => this.drawn(number));
    },
  },
};
</script>
