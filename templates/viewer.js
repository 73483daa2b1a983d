// The matched-set viewer. m5c/report/viewer.py packs its data. Users' text only ever goes into textContent.
document.querySelectorAll(".m5c .viewer:not(.ready)").forEach((viewer) => {
  viewer.classList.add("ready");
  const part = (selector) => viewer.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const everyone = data.leaf.map((_, unit) => unit);
  const PAGE = 12;
  let found = everyone;
  let first = 0;

  function add(parent, tag, text = "", className = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
  }

  function showSet(unit) {
    const box = part(".set");
    box.replaceChildren();
    if (unit === undefined) return add(box, "p", "No treated unit has such a label.");
    const set = data.sets[unit];
    const intro = add(box, "p");
    add(intro, "b", `Unit ${data.labels[unit]}`);
    add(intro, "span", `, in leaf ${data.leaf[unit]} (${data.rules[data.leaf[unit]]}). `);
    if (!set.length) return add(intro, "span", "It has no match.");
    add(intro, "span", `Effect ${data.effect[unit]}; ε = ${data.epsilon[unit]}, a = ${data.a[unit]}.`);

    const table = add(add(box, "div", "", "scroll"), "table");
    const [head, body] = [add(table, "thead"), add(table, "tbody")];
    const rows = set.map((control) => everyone.length + control);
    const line = (parent, name, own, others, compare) => {
      const row = add(parent, "tr");
      const tag = parent === head ? "th" : "td";
      add(row, "th", name);
      add(row, tag, own, "number treated");
      others.forEach((text) => add(row, tag, text, compare && text !== own ? "number differs" : "number"));
    };
    line(head, "", `Treated ${data.labels[unit]}`, set.map((control, at) => {
      const more = data.twins[control] - data.named;
      const kind = data.twins[control] > 1 ? "Twins" : "Control";
      return `${kind} ${data.labels[rows[at]]}${more > 0 ? ` and ${more} more` : ""}`;
    }));
    line(body, "Share of the set", "", data.shares[unit].map(String));
    line(body, `${data.outcome} (outcome)`, data.y[unit], rows.map((row) => data.y[row]));
    for (const { name, levels, codes } of data.columns) {
      line(body, name, levels[codes[unit]], rows.map((row) => levels[codes[row]]), true);
    }
    add(box, "p", "Blue values differ from the treated unit's. Twins have identical covariates; their outcome is a mean.", "small");
  }

  function showPage(selected = found[first]) {
    part(".units").replaceChildren();
    for (const unit of found.slice(first, first + PAGE)) {
      const button = add(part(".units"), "button", data.labels[unit]);
      button.setAttribute("aria-pressed", unit === selected);
      button.onclick = () => showPage(unit);
    }
    part(".previous").disabled = first === 0;
    part(".next").disabled = first + PAGE >= found.length;
    const range = found.length ? `${first + 1}–${Math.min(first + PAGE, found.length)}` : "0";
    const cut = everyone.length < data.total ? ` (this page holds the first ${everyone.length} of ${data.total}; --export has all)` : "";
    part(".status").textContent = `${range} of ${found.length.toLocaleString("en")}${cut}`;
    showSet(selected);
  }

  part("input").oninput = ({ target }) => {
    const wanted = target.value.trim().toLowerCase();
    const label = (unit) => data.labels[unit].toLowerCase();
    found = everyone.filter((unit) => label(unit).includes(wanted));
    found.sort((one, other) => (label(other) === wanted) - (label(one) === wanted));
    first = 0;
    showPage();
  };
  part(".previous").onclick = () => { first -= PAGE; showPage(); };
  part(".next").onclick = () => { first += PAGE; showPage(); };
  showPage();
});
