// Keeps wide tables and pictures readable on a narrow screen. site.css has the looks.
document.addEventListener("DOMContentLoaded", () => {
  const LONGEST_FIGURE = 26; // In characters, as for a signed score with its interval.
  const NARROWEST_PROSE_PX = 175;

  for (const table of document.querySelectorAll("article table.docutils")) {
    const titles = [...table.querySelectorAll("thead th")].map((cell) => cell.textContent.trim());
    const rows = [...table.tBodies[0].rows];
    for (let column = 0; column < rows[0].cells.length; column++) {
      const cells = rows.map((row) => row.cells[column]);
      const prose = cells.some((cell) => cell.textContent.trim().length > LONGEST_FIGURE);
      for (const cell of cells) {
        cell.dataset.label = titles[column] ?? "";
        cell.classList.toggle("prose", prose);
        cell.classList.toggle("blank", !cell.textContent.trim());
      }
    }
    for (const figure of table.querySelectorAll("td > p")) {
      const interval = figure.childElementCount ? null : figure.textContent.match(/ (\[\S+, \S+\])$/);
      if (!interval) continue;
      const span = Object.assign(document.createElement("span"), { className: "interval" });
      span.append(interval[1]);
      figure.replaceChildren(figure.textContent.slice(0, interval.index + 1), span);
    }
    const stackIfNeeded = () => {
      table.classList.remove("stacked");
      const cut = table.offsetWidth > table.parentElement.clientWidth;
      const prose = [...rows[0].querySelectorAll(".prose")];
      const squeezed = innerWidth < 600 && prose.some((td) => td.offsetWidth < NARROWEST_PROSE_PX);
      table.classList.toggle("stacked", cut || squeezed);
    };
    stackIfNeeded();
    addEventListener("resize", stackIfNeeded);
  }

  for (const picture of document.querySelectorAll("article img")) {
    const measure = () => picture.style.setProperty("--width", `${picture.naturalWidth}px`);
    measure();
    picture.addEventListener("load", measure);
  }
});
