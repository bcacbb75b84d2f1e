// Talking to the service, and what both tabs share. Text from the service is only ever set as text.

const $ = (id) => document.getElementById(id);
const whenKeyGiven = [];

function element(tag, text, attributes = {}) {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function showProblem(text) {
  $("problem").textContent = text;
  $("problem").hidden = !text;
}

// The answer, or null once the refusal has been shown.
async function ask(path, body) {
  const key = sessionStorage.getItem("zonewise-key");
  const headers = key ? { "X-API-Key": key } : {};
  let response;
  try {
    response = await fetch(path, body === undefined ? { headers } : { method: "POST", headers, body });
  } catch {
    showProblem("The service did not answer. Is it still running?");
    return null;
  }
  $("key-form").hidden = response.status !== 401;
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: `The service answered ${response.status}.` }));
  showProblem(response.status !== 401 ? refusal.error : key ? "That key was not accepted." : "");
  return null;
}

async function listRelays() {
  const response = await ask("v1/relays");
  document.querySelectorAll("option.named").forEach((option) => option.remove());
  for (const name of Object.keys(response ? await response.json() : {})) {
    $("line").append(element("option", name, { value: JSON.stringify(name), class: "named" }));
    $("record-relay").append(element("option", name, { value: name, class: "named" }));
  }
}

function showTab() {
  const shown = location.hash === "#record" ? "record" : "fault";
  for (const name of ["fault", "record"]) {
    $(`${name}-tab`).hidden = name !== shown;
    $(`to-${name}`).ariaCurrent = name === shown ? "page" : null;
  }
  showProblem("");
}

$("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("zonewise-key", $("key").value.trim().replace(/[^ -~]/g, "?"));
  whenKeyGiven.forEach((retry) => retry());
});
whenKeyGiven.push(listRelays);
addEventListener("hashchange", showTab);
showTab();
listRelays();
