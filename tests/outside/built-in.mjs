// Fetches the first URL with the clients that Node, Bun and Deno all have, and prints the name in each answer.
import https from "https";
import process from "process";

const url = process.argv[2];
const get = (options) =>
  new Promise((resolve, reject) => {
    const request = https.get(url, options, (response) => {
      let text = "";
      response.on("data", (chunk) => (text += chunk));
      response.on("end", () => resolve(JSON.parse(text)));
    });
    request.on("error", reject);
  });
const clients = {
  fetch: async () => (typeof fetch === "undefined" ? get({}) : (await fetch(url)).json()),
  https: () => get({}),
  // Its idle connection must not keep the process alive.
  "https with an agent": () => get({ agent: new https.Agent({ keepAlive: true }) }),
};
for (const [name, client] of Object.entries(clients)) {
  client().then((answer) => console.log(`${name}: ${answer.name}`), console.error);
}
