"""What the site and the report must be like on a phone's screen."""

SMALLEST_LABEL_PX = 9

# It lists what is cut off: a page wider than the screen, and each cell with text beyond its box.
FAULTS = """() => {
  const faults = document.documentElement.scrollWidth > innerWidth ? ["the page is too wide"] : [];
  for (const cell of document.querySelectorAll("td, tbody th")) {
    const text = document.createRange();
    text.selectNodeContents(cell);
    const edge = Math.min(cell.closest("div").getBoundingClientRect().right, innerWidth);
    const hidden = !cell.checkVisibility() && cell.textContent.trim();
    if (hidden || text.getBoundingClientRect().right > edge + 1) faults.push(cell.textContent);
  }
  return faults;
}"""


def on_a_phone(browser):
    return browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
