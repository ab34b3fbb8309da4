// Grids that sort, filter and download; blocks that arrive later; paging with the arrow keys.
"use strict";
(() => {
  const TRUTHS = { yes: 1, true: 1, 1: 1, no: 0, false: 0, 0: 0 };
  const COMPARE = {
    "=": (a, b) => a === b, "!=": (a, b) => a !== b,
    "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b,
  };
  const textOf = (cell) => cell.dataset.value ?? cell.textContent;

  function typed(text, kind) {
    if (text === "") return null;
    if (kind === "truth") return Number(TRUTHS[text.toLowerCase()]);
    return kind === "number" ? Number(text.replace("inf", "Infinity")) : text;
  }

  // The same filters as the server's. Null if the text does not fit the column.
  function filterOf(text, kind) {
    const [, operator, word] = text.match(/^\s*(<=|>=|!=|=|<|>)?\s*(.*?)\s*$/s);
    if (word === "") return () => true;
    if (word.toLowerCase() === "null") return (value) => (value === null) !== (operator === "!=");
    if (kind === "text" && !operator) return (value) => (value ?? "").toLowerCase().includes(word.toLowerCase());
    const wanted = typed(word, kind);
    return Number.isNaN(wanted) ? null : (value) => value !== null && COMPARE[operator ?? "="](value, wanted);
  }

  // Text that a spreadsheet would run as a formula gets a leading apostrophe.
  function csvField(text, kind) {
    const safe = kind === "text" && /^\s*[=+\-@]/.test(text) ? `'${text}` : text;
    return /[",\n\r]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  }

  function setUpGrid(form) {
    const heads = [...form.querySelectorAll("th")], inputs = [...form.querySelectorAll(".filters input")];
    const names = heads.map((head) => head.dataset.column), kinds = heads.map((head) => head.className);
    const body = form.querySelector("tbody");
    const rows = [...body.rows].map((element) => {
      const texts = [...element.cells].map(textOf);
      return { element, texts, values: texts.map((text, i) => typed(text, kinds[i])) };
    });
    // The order and filters live after the # of the address, so that the view can be shared.
    const saved = () => new URLSearchParams(location.hash.includes("=") ? location.hash.slice(1) : "");
    const own = (name) => `${form.dataset.name}.${name}`;
    let visible = rows;

    function show() {
      const sort = saved().get(own("sort")) ?? "", sign = sort.startsWith("-") ? -1 : 1;
      const by = names.indexOf(sort.replace(/^-/, ""));
      const tests = inputs.map((input, i) => filterOf(input.value, kinds[i]));
      inputs.forEach((input, i) => input.setAttribute("aria-invalid", !tests[i]));
      visible = rows.filter((row) => tests.every((test, i) => !test || test(row.values[i])));
      if (by >= 0) {
        visible.sort(({ values: { [by]: a } }, { values: { [by]: b } }) =>
          a === null || b === null ? (a === null) - (b === null) : sign * ((a > b) - (a < b)));
      }
      heads.forEach((head, i) => head.setAttribute("aria-sort", i !== by ? "none" : sign > 0 ? "ascending" : "descending"));
      body.replaceChildren(...visible.map((row) => row.element));
      const all = `${rows.length} row${rows.length === 1 ? "" : "s"}`;
      form.querySelector(".count").textContent = visible.length < rows.length ? `${visible.length} of ${all}` : all;
    }

    function save(name, value) {
      const settings = saved();
      if (value) settings.set(own(name), value); else settings.delete(own(name));
      history.replaceState(null, "", `#${settings}`);
      show();
    }

    function restore() {
      inputs.forEach((input) => { input.value = saved().get(own(input.name)) ?? ""; });
      show();
    }

    heads.forEach((head, i) => head.addEventListener("click", () =>
      save("sort", saved().get(own("sort")) === names[i] ? `-${names[i]}` : names[i])));
    inputs.forEach((input) => input.addEventListener("input", () => save(input.name, input.value)));
    form.addEventListener("submit", (event) => event.preventDefault());
    form.querySelector(".download").addEventListener("click", () => {
      const lines = [names, ...visible.map((row) => row.texts.map((text, i) => csvField(text, kinds[i])))];
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([lines.map((line) => `${line.join(",")}\n`).join("")], { type: "text/csv" }));
      link.download = `${form.dataset.name}.csv`;
      link.click();
    });
    addEventListener("hashchange", restore);
    restore();
  }

  const setUpGrids = (root) => root.querySelectorAll("form.grid:not(.paged)").forEach(setUpGrid);

  async function fillLaterBlocks() {
    for (const place of document.querySelectorAll(".later")) {
      const link = place.querySelector("a");
      try {
        const text = await (await fetch(link.getAttribute("href"))).text();
        place.replaceChildren(...new DOMParser().parseFromString(text, "text/html").querySelector("#content").childNodes);
        place.className = "";
        setUpGrids(place);
      } catch {
        link.textContent = "The dashboard did not answer. Try again.";
      }
    }
  }

  for (const image of document.querySelectorAll("figure img")) {
    image.classList.toggle("waiting", !image.complete);
    for (const end of ["load", "error"]) image.addEventListener(end, () => image.classList.remove("waiting"));
  }
  addEventListener("keydown", (event) => {
    const rel = { ArrowLeft: "prev", ArrowRight: "next" }[event.key];
    const isPlain = !(event.altKey || event.ctrlKey || event.metaKey || event.shiftKey);
    if (rel && isPlain && event.target === document.body) document.querySelector(`a[rel=${rel}]`)?.click();
  });
  setUpGrids(document);
  fillLaterBlocks();
})();
