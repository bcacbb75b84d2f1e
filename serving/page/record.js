// The tab that replays a record.

const chosen = new Map();
let latestUpload = 0;

const isRelayFile = (name) => /\.toml$/i.test(name);
const stem = (name) => name.replace(/\.[^.]*$/, "").toLowerCase();

function showReport(html) {
  $("save").hidden = !html;
  $("report").srcdoc = html;
  URL.revokeObjectURL($("save").href);
  if (!html) return;
  $("save").href = URL.createObjectURL(new Blob([html], { type: "text/html" }));
  $("save").download = `${stem([...chosen.keys()].find((name) => !isRelayFile(name)))}.html`;
}

async function upload() {
  const names = [...chosen.keys()], mine = ++latestUpload;
  $("chosen").textContent = names.join(", ");
  $("working").textContent = "";
  showProblem("");
  showReport("");
  if (names.every(isRelayFile)) return;
  const form = new FormData();
  for (const [name, file] of chosen) form.append("files", file, name);
  form.append("scheme", $("record-scheme").value);
  form.append("relay", $("record-relay").value);
  $("working").textContent = "Deciding…";
  const html = await (await ask("v1/reports", form))?.text();
  if (mine !== latestUpload) return;
  $("working").textContent = "";
  showReport(html ?? "");
}

// A new record replaces the last one, and a new relay file the last relay file; the rest stays.
function choose(files) {
  const replaces = (added, old) => isRelayFile(added) === isRelayFile(old) && stem(added) !== stem(old);
  for (const old of [...chosen.keys()]) if (files.some((file) => replaces(file.name, old))) chosen.delete(old);
  for (const file of files) chosen.set(file.name, file);
  upload();
}

$("files").addEventListener("change", ({ target }) => {
  choose([...target.files]);
  target.value = "";
});
addEventListener("dragover", (event) => {
  event.preventDefault();
  if (event.dataTransfer.types.includes("Files")) location.hash = "#record";
  $("drop").classList.add("over");
});
addEventListener("dragleave", () => $("drop").classList.remove("over"));
addEventListener("drop", (event) => {
  event.preventDefault();
  $("drop").classList.remove("over");
  choose([...event.dataTransfer.files]);
});
$("example").addEventListener("click", async () => {
  const files = await (await ask("page/example"))?.json();
  $("record-relay").value = "";
  if (files) choose(Object.entries(files).map(([name, text]) => new File([text], name)));
});
$("clear").addEventListener("click", () => {
  chosen.clear();
  upload();
});
for (const id of ["record-scheme", "record-relay"]) $(id).addEventListener("change", upload);
whenKeyGiven.push(upload);
