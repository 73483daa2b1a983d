// The matched-set viewer. m5c/report/viewer.py packs its data. Users' text only ever goes into textContent.
document.querySelectorAll(".m5c .viewer:not(.ready)").forEach((viewer) => {
  viewer.classList.add("ready");
  const part = (selector) => viewer.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const everyone = data.leaf.map((_, unit) => unit);
  const PAGE = 12;
  let found = everyone;
  let first = 0;
  let current;
  let user = null; // a control whose sets are being listed

  function add(parent, tag, text = "", className = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
  }

  function nameOf(control) {
    const more = data.twins[control] - data.named;
    return `${data.twins[control] > 1 ? "Twins" : data.match} ${data.labels[everyone.length + control]}${more > 0 ? ` and ${more} more` : ""}`;
  }

  function showControls(box, unit, places) {
    const table = add(box, "table");
    const [head, body] = [add(table, "thead"), add(table, "tbody")];
    const rows = places.map((at) => everyone.length + data.sets[unit][at]);
    const line = (parent, name, own, others, compare) => {
      const row = add(parent, "tr");
      const tag = parent === head ? "th" : "td";
      add(row, "th", name);
      add(row, tag, own, "number treated");
      others.forEach((text) => add(row, tag, text, compare && text !== own ? "number differs" : "number"));
    };
    line(head, "", `${data.unit} ${data.labels[unit]}`, places.map((at) => nameOf(data.sets[unit][at])));
    line(body, "Share of the set", "", places.map((at) => data.shares[unit][at] ? String(data.shares[unit][at]) : "<0.001"));
    if (data.outcome) line(body, `Outcome: ${data.outcome}`, data.y[unit], rows.map((row) => data.y[row]));
    for (const { name, levels, codes } of data.columns) {
      line(body, name, levels[codes[unit]], rows.map((row) => levels[codes[row]]), true);
    }
  }

  function showSet(unit) {
    const box = part(".set");
    box.replaceChildren();
    current = unit;
    if (unit === undefined) return add(box, "p", "No unit fits this search.");
    const intro = add(box, "p");
    add(intro, "b", `Unit ${data.labels[unit]}`);
    add(intro, "span", `, in leaf ${data.leaf[unit]} (${data.rules[data.leaf[unit]]}). `);
    if (!data.sets[unit].length) return add(intro, "span", "It has no match.");
    add(intro, "span", `${data.outcome ? `Effect ${data.effect[unit]}. ` : ""}Its matches are ${data.gap[unit]} SD away on the average covariate.`);
    // A set too wide for the page goes on in further tables, the largest shares first.
    const places = data.sets[unit].map((_, at) => at).sort((a, b) => data.shares[unit][b] - data.shares[unit][a]);
    const room = Math.max(2, Math.floor((0.72 * box.clientWidth) / 68) - 1);
    const each = Math.ceil(places.length / Math.ceil(places.length / room));
    for (let at = 0; at < places.length; at += each) showControls(box, unit, places.slice(at, at + each));
    add(box, "p", "Blue values differ from the unit's own. Twins have identical covariates; their outcome is a mean.", "small");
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
    const cut = everyone.length < data.total ? ` (this page holds ${everyone.length} of ${data.total}, the worst matched among them; --export has all)` : "";
    part(".status").textContent = `${range} of ${found.length.toLocaleString("en")}${cut}`;
    showSet(selected);
  }

  function search() {
    const wanted = part("input").value.trim().toLowerCase();
    const leaf = part(".leaf").value;
    const label = (unit) => data.labels[unit].toLowerCase();
    found = everyone.filter((unit) => label(unit).includes(wanted) && (!leaf || data.leaf[unit] === Number(leaf)));
    if (user !== null) found = found.filter((unit) => data.sets[unit].includes(user));
    if (part(".order").value === "worst") found.sort((one, other) => data.gap[other] - data.gap[one]);
    found.sort((one, other) => (label(other) === wanted) - (label(one) === wanted));
    first = 0;
    showPage();
  }

  for (const leaf of Object.keys(data.rules)) add(part(".leaf"), "option", `Leaf ${leaf}`).value = leaf;
  for (const [control, weight, uses] of data.reused) {
    const button = add(part(".reused .units"), "button", `${nameOf(control)}: weight ${weight} in ${uses} sets`);
    button.onclick = () => {
      user = user === control ? null : control;
      for (const other of button.parentNode.children) other.setAttribute("aria-pressed", other === button && user !== null);
      search();
    };
  }
  part("input").oninput = part(".leaf").onchange = part(".order").onchange = search;
  part(".previous").onclick = () => { first -= PAGE; showPage(); };
  part(".next").onclick = () => { first += PAGE; showPage(); };
  addEventListener("resize", () => showSet(current));
  showPage();
});
