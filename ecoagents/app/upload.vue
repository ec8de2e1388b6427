<template>
  <div class="eco-upload">
    <input ref="input" type="file" :multiple="multiple" :aria-label="label" hidden @change="send" />
    <v-btn small depressed block :title="hint" @click="$refs.input.click()">
      <v-icon left small>mdi-upload</v-icon>{{ label }}
    </v-btn>
  </div>
</template>

<script>
module.exports = {
  methods: {
    async send() {
      const files = Array.from(this.$refs.input.files);
      const size = files.reduce((sum, file) => sum + file.size, 0);
      const read = (file) =>
        new Promise((resolve) => {
          const reader = new FileReader();
          reader.onload = () => resolve({ name: file.name, data: reader.result.split(",")[1] || "" });
          reader.readAsDataURL(file);
        });
      const sent = size > this.limit ? [] : await Promise.all(files.map(read));
      this.$refs.input.value = "";
      if (files.length) this.received({ files: sent, size });
    },
  },
};
</script>
