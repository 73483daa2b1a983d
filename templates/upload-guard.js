// Refuses an upload that Jupyter's server would drop without a word. m5c/classroom/explorer/chooser.py runs this.
(() => {
  if (window.m5cGuardsUploads) return;
  window.m5cGuardsUploads = true;

  const LARGEST_MB = {{ largest_mb }};
  const BYTES_PER_MB = 1e6;

  function checkSize(event, message) {
    const file = event.target.files[0];
    message.textContent = "";
    if (!file || file.size <= LARGEST_MB * BYTES_PER_MB) return;
    event.stopImmediatePropagation();
    const megabytes = (Math.ceil((10 * file.size) / BYTES_PER_MB) / 10).toFixed(1);
    message.textContent =
      `${file.name} has ${megabytes} MB, and this button takes at most ${LARGEST_MB} MB. ` +
      `Put the file beside this notebook, and run m5c.explore(${JSON.stringify(file.name)}, treatment, outcome).`;
  }

  // The upload button opens a file input that is not in the page. It can be reached only as the button clicks it.
  function catchFileInput(event) {
    const button = event.target.closest?.(".m5c-upload");
    if (!button) return;
    const message = button.closest(".m5c-explorer").querySelector(".m5c-too-large");
    HTMLInputElement.prototype.click = function () {
      this.addEventListener("change", (change) => checkSize(change, message), { capture: true, once: true });
      HTMLElement.prototype.click.call(this);
    };
    setTimeout(() => delete HTMLInputElement.prototype.click);
  }

  document.addEventListener("click", catchFileInput, { capture: true });
})();
