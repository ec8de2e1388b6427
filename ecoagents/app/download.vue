<template>
  <div>
    <v-btn small depressed :loading="isWaiting" @click="ask"><v-icon left>mdi-download</v-icon>{{ label }}</v-btn>
    <v-snackbar v-model="hasFailed">{{ refusal }}</v-snackbar>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ isWaiting: false, hasFailed: false, refusal: "" }),
  methods: {
    ask() {
      this.isWaiting = true;
      this.asked(null);
    },
  },
  watch: {
    answer({ name, content, error }) {
      if (!this.isWaiting || !name) return;
      [this.isWaiting, this.hasFailed, this.refusal] = [false, Boolean(error), error];
      this.taken(null);
      if (error) return;
      const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))]));
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    },
  },
};
</script>
