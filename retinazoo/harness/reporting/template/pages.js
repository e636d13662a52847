// Opens the page of a table's row in a dialog. Previous and Next follow the table's present order.

const packedTables = JSON.parse(document.getElementById("pages").textContent);
const dialog = document.querySelector("dialog");
let openRow = null;

function linkList(table, links) {
  const list = html("ul");
  for (const [row, text] of links) {
    const button = html("button", "open", text);
    button.addEventListener("click", () => {
      openPage(table.querySelector(`tr[data-row="${row}"]`));
      document.getElementById("page-close").focus();
    });
    list.append(html("li", "", button));
  }
  return list;
}

function openPage(row) {
  if (!row) return;
  openRow = row;
  const table = row.closest("table");
  const { pages, shared } = packedTables[table.dataset.name];
  const page = pages[row.dataset.row];
  document.getElementById("page-title").textContent = page.title;
  document.getElementById("page-body").replaceChildren(
    html("p", "", page.text),
    html("div", "panels", ...page.panels.map((panel) => drawPanel(panel, shared))),
    ...page.links.map(([heading, links]) =>
      html("div", "links", html("h3", "", heading), linkList(table, links))),
  );
  if (!dialog.open) dialog.showModal();
}

const openPrevious = () => openPage(openRow.previousElementSibling);
const openNext = () => openPage(openRow.nextElementSibling);

for (const body of document.querySelectorAll("table.paged tbody")) {
  body.addEventListener("click", (event) => openPage(event.target.closest("tr")));
}
document.getElementById("page-previous").addEventListener("click", openPrevious);
document.getElementById("page-next").addEventListener("click", openNext);
document.getElementById("page-close").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => openRow.querySelector("button").focus());
document.addEventListener("keydown", (event) => {
  if (!dialog.open || event.altKey || event.metaKey) return;
  if (event.key === "ArrowLeft") openPrevious();
  if (event.key === "ArrowRight") openNext();
});
