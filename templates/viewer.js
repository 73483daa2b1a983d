// The matched-set viewer. m5c/report/viewer.py packs its data. A user's text only ever goes into textContent.
document.querySelectorAll(".m5c .viewer:not(.ready)").forEach((viewer) => {
  const UNITS_PER_PAGE = 12;
  // The covariates' names take the rest of the table's width.
  const SHARE_FOR_UNITS = 0.72;
  const COLUMN_PIXELS = 68;

  viewer.classList.add("ready");
  const part = (selector) => viewer.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const allUnits = data.leaf.map((_, unit) => unit);

  let found = allUnits;
  let firstOnPage = 0;
  let shownUnit;
  let requiredMatch = null;

  function add(parent, tag, text = "", className = "") {
    const element = document.createElement(tag);
    element.textContent = text;
    element.className = className;
    return parent.appendChild(element);
  }

  // In the labels and the columns, the matches follow the units.
  function rowOf(match) {
    return allUnits.length + match;
  }

  function nameOf(match) {
    const kind = data.ties[match] > 1 ? "Ties" : data.match;
    const unnamed = data.ties[match] - data.tiesNamed;
    const more = unnamed > 0 ? ` and ${unnamed} more` : "";
    return `${kind} ${data.labels[rowOf(match)]}${more}`;
  }

  function addRow(body, name, own, others, markDifferences = false) {
    const row = add(body, "tr");
    add(row, "th", name);
    add(row, "td", own, "number treated");
    for (const text of others) {
      add(row, "td", text, markDifferences && text !== own ? "number differs" : "number");
    }
  }

  function addTable(box, unit, members) {
    const table = add(box, "table");
    const headings = add(add(table, "thead"), "tr");
    add(headings, "th");
    add(headings, "th", `${data.unit} ${data.labels[unit]}`, "number treated");
    for (const { match } of members) add(headings, "th", nameOf(match), "number");

    const body = add(table, "tbody");
    const rows = members.map(({ match }) => rowOf(match));
    addRow(body, "Matching weight", "", members.map(({ weight }) => (weight ? String(weight) : "<0.001")));
    for (const { name, values } of data.outcomes) {
      addRow(body, `Outcome: ${name}`, values[unit], rows.map((row) => values[row]));
    }
    for (const { name, levels, codes } of data.columns) {
      addRow(body, name, levels[codes[unit]], rows.map((row) => levels[codes[row]]), true);
    }
  }

  function showSet(unit) {
    const box = part(".set");
    box.replaceChildren();
    shownUnit = unit;
    if (unit === undefined) {
      add(box, "p", "No unit fits this search.");
      return;
    }
    const introduction = add(box, "p");
    add(introduction, "b", `Unit ${data.labels[unit]}`);
    add(introduction, "span", ` is in leaf ${data.leaf[unit]} (${data.rules[data.leaf[unit]]}). `);
    if (!data.sets[unit].length) {
      add(introduction, "span", "It has no match.");
      return;
    }
    if (data.effect[unit]) {
      const difference = `${data.effect[unit]} ${data.effectUnit}`.trim();
      add(introduction, "span", `The difference in outcome, treated minus control, is ${difference}. `);
    }
    add(introduction, "span", `Its matches are ${data.distance[unit]} SD away on the average covariate.`);

    // A set that is too wide for the page continues in further tables, with the largest weights first.
    const members = data.sets[unit].map((match, place) => ({ match, weight: data.weights[unit][place] }));
    members.sort((one, other) => other.weight - one.weight);
    const room = Math.max(2, Math.floor((SHARE_FOR_UNITS * box.clientWidth) / COLUMN_PIXELS) - 1);
    const tableCount = Math.ceil(members.length / room);
    const perTable = Math.ceil(members.length / tableCount);
    for (let start = 0; start < members.length; start += perTable) {
      addTable(box, unit, members.slice(start, start + perTable));
    }
    add(box, "p", "Blue values differ from the unit's own. Ties have identical covariates, and their mean outcome is shown.", "small");
  }

  function showPage(selected = found[firstOnPage]) {
    const onPage = found.slice(firstOnPage, firstOnPage + UNITS_PER_PAGE);
    part(".units").replaceChildren();
    for (const unit of onPage) {
      const button = add(part(".units"), "button", data.labels[unit]);
      button.setAttribute("aria-pressed", unit === selected);
      button.onclick = () => showPage(unit);
    }
    part(".previous").disabled = firstOnPage === 0;
    part(".next").disabled = firstOnPage + UNITS_PER_PAGE >= found.length;
    const range = found.length ? `${firstOnPage + 1}–${firstOnPage + onPage.length}` : "0";
    let status = `${range} of ${found.length.toLocaleString("en")}`;
    if (allUnits.length < data.total) {
      status += ` (this page holds the ${allUnits.length} worst matched of ${data.total}; --export has them all)`;
    }
    part(".status").textContent = status;
    showSet(selected);
  }

  function search() {
    const wanted = part("input").value.trim().toLowerCase();
    const leaf = part(".leaf").value;
    const labelOf = (unit) => data.labels[unit].toLowerCase();
    found = allUnits.filter((unit) => labelOf(unit).includes(wanted));
    if (leaf) found = found.filter((unit) => data.leaf[unit] === Number(leaf));
    if (requiredMatch !== null) found = found.filter((unit) => data.sets[unit].includes(requiredMatch));
    if (part(".order").value === "worst") found.sort((one, other) => data.distance[other] - data.distance[one]);
    // A unit whose whole label was typed comes before those whose labels only contain it.
    const exact = found.filter((unit) => labelOf(unit) === wanted);
    found = [...exact, ...found.filter((unit) => labelOf(unit) !== wanted)];
    firstOnPage = 0;
    showPage();
  }

  function turnPage(step) {
    firstOnPage += step * UNITS_PER_PAGE;
    showPage();
  }

  for (const leaf of Object.keys(data.rules)) {
    add(part(".leaf"), "option", `Leaf ${leaf}`).value = leaf;
  }
  for (const { match, weight, uses } of data.reused) {
    const button = add(part(".reused .units"), "button", `${nameOf(match)}: weight ${weight} in ${uses} sets`);
    button.onclick = () => {
      requiredMatch = requiredMatch === match ? null : match;
      for (const other of button.parentNode.children) {
        other.setAttribute("aria-pressed", other === button && requiredMatch !== null);
      }
      search();
    };
  }
  part("input").oninput = search;
  part(".leaf").onchange = search;
  part(".order").onchange = search;
  part(".previous").onclick = () => turnPage(-1);
  part(".next").onclick = () => turnPage(1);
  addEventListener("resize", () => showSet(shownUnit));
  showPage();
});
