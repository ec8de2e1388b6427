<template>
  <div class="eco-table" :data-table="name">
    <input v-if="items.length > 10" v-model="sought" type="search" class="eco-search"
      placeholder="Find a row" :aria-label="`Find in the table of ${name}`" />
    <v-data-table :headers="headers" :items="items" :search="sought" item-key="at" dense
      :mobile-breakpoint="0" :hide-default-footer="items.length <= 10" :items-per-page="10">
      <template v-slot:item="{ item }">
        <tr @click="clicked(String(item.c0))">
          <td v-for="(header, c) in headers" :key="c" :class="`text-${header.align}`">
            <input v-if="editable.includes(header.text)" inputmode="decimal" class="eco-edit"
              :aria-label="`${header.text} of ${item.c0}`"
              :value="typed && typed.at === item.at && typed.c === c ? typed.text : shown(item[header.value])"
              @input="typed = { at: item.at, c, text: $event.target.value }"
              @keyup.enter="send" @blur="send" />
            <template v-else>{{ shown(item[header.value]) }}</template>
          </td>
        </tr>
      </template>
    </v-data-table>
  </div>
</template>

<script>
module.exports = {
  data: () => ({ sought: "", typed: null }),
  computed: {
    items() {
      const cells = (row) => Object.fromEntries(row.map((cell, c) => [`c${c}`, cell]));
      return JSON.parse(this.rows).map((row, at) => Object.freeze({ at, ...cells(row) }));
    },
    headers() {
      return JSON.parse(this.columns).map((text, c) => {
        const cells = this.items.map((item) => item[`c${c}`]).filter((cell) => cell !== null && cell !== "");
        const header = { text, value: `c${c}`, align: "start" };
        const size = (cell) =>
          cell === null || cell === "" ? -Number.MAX_VALUE : Number(String(cell).replace("∞", "1e308").replace("−", "-"));
        const isNumber = cells.every((cell) => !Number.isNaN(size(cell)));
        if (!isNumber) return header;
        return { ...header, align: c ? "end" : "start", filterable: !c, sort: (a, b) => size(a) - size(b) };
      });
    },
  },
  methods: {
    shown(cell) {
      if (typeof cell === "boolean") return cell ? "yes" : "no";
      if (typeof cell !== "number" || Number.isInteger(cell)) return cell;
      return Number(cell.toPrecision(4));
    },
    send() {
      if (this.typed) this.edited([this.typed.at, this.headers[this.typed.c].text, this.typed.text]);
      this.typed = null;
    },
  },
};
</script>

<style id="eco-table">
.eco-table th, .eco-table td { padding: 0 12px 0 4px !important; font-size: 13px !important; }
.eco-table th .v-icon { position: absolute; width: 10px; font-size: 12px !important; }
.eco-table th, .eco-table td { overflow-wrap: normal; }
.eco-table th { position: relative; }
.eco-table .v-data-footer .v-select { margin: 0 0 0 12px !important; }
.eco-table .v-data-footer__pagination { margin: 0 8px !important; }
.eco-edit { width: 76px; padding: 0 4px; text-align: right; background: #eef5fa; }
.eco-table td.text-end { white-space: nowrap; }
.eco-table .v-data-table__wrapper { /* a shadow at the edge beyond which there is more */
  background: linear-gradient(#fff, #fff) right / 14px 100% no-repeat local,
              linear-gradient(to left, #0005, #0000) right / 14px 100% no-repeat; }
@media (max-width: 759px) {
  .eco-table th, .eco-table td { padding: 0 3px !important; font-size: 11px !important; }
  .eco-table th .v-icon { display: none; }
  .eco-edit { width: 60px; }
}
</style>
