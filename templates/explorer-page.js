// Shows the results that were computed in advance. m5c/classroom/site/precomputed.py describes `data`.
(() => {
  const data = JSON.parse(document.getElementById("precomputed").textContent);
  const SYMBOLS = { lambda_: "λ", theta: "θ", psi: "ψ", method: "Method" };
  const control = (name) => document.getElementById(name);

  // Returns the settings that the controls show, with the tree and the match that belong to them.
  function lookUp() {
    const settings = { method: control("method").value };
    for (const [name, stops] of Object.entries(data.stops)) {
      settings[name] = stops[control(name).value];
    }
    const tree = data.trees[settings.method][`${settings.lambda_},${settings.theta}`];
    const match = data.matches[tree.matches][control("psi").value];
    return { settings, tree, match };
  }

  function draw({ settings, tree, match }) {
    for (const name of Object.keys(data.stops)) {
      control(`${name}-value`).textContent = settings[name];
      control(name).setAttribute("aria-valuetext", settings[name]);
    }
    const panels = {
      estimate: match.estimate,
      tree: tree.tree,
      love: match.love,
      leaves: tree.leaves,
      set: match.sets[control("unit").selectedIndex],
    };
    for (const [name, fragment] of Object.entries(panels)) {
      document.querySelector(`.m5c-${name}`).innerHTML = data.fragments[fragment];
    }
  }

  // Returns a few sentences on what a move changed, or nothing if no setting moved.
  function explain(before, after) {
    const moved = Object.keys(SYMBOLS).find((name) => before.settings[name] !== after.settings[name]);
    if (!moved) return "";
    const sentences = [`${SYMBOLS[moved]} ${before.settings[moved]} → ${after.settings[moved]}.`];
    if (moved === "psi") {
      sentences.push(`Effective sample size ${before.match.effectiveSize} → ${after.match.effectiveSize}.`);
    } else if (before.tree.matches === after.tree.matches) {
      sentences.push(after.tree.whySame);
    } else {
      sentences.push(`The tree was grown again. Leaves ${before.tree.nLeaves} → ${after.tree.nLeaves}.`);
    }
    if (before.match.effect !== after.match.effect) {
      sentences.push(`Effect ${before.match.effect} → ${after.match.effect}.`);
    }
    return sentences.join(" ");
  }

  let shown = lookUp();
  draw(shown);
  document.querySelector(".m5c-sidebar").addEventListener("input", () => {
    const next = lookUp();
    const status = document.querySelector(".m5c-status p");
    status.textContent = explain(shown, next) || status.textContent;
    draw(next);
    shown = next;
  });
})();
