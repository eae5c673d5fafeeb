// A redirect and a WebSocket on a host that is not Nadeo's, and what children inherit.
import assert from "node:assert/strict";
import { exec, execFileSync, execSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import https from "node:https";
import { promisify } from "node:util";
import axios from "axios";
import axios21 from "axios-0.21";
import axios27 from "axios-0.27";
import { WebSocket, WebSocketServer } from "ws";

const identity = { cert: readFileSync("cert.pem"), key: readFileSync("key.pem") };
const server = https.createServer(identity, (request, response) => {
  if (request.url === "/map") response.writeHead(302, { location: `https://${host}/file` });
  response.end(request.url);
});
new WebSocketServer({ server }).on("connection", (socket) => socket.send("hello"));
await once(server.listen(0, "127.0.0.1"), "listening");
const host = `127.0.0.1:${server.address().port}`;

for (const client of [axios21, axios27, axios]) {
  assert.equal((await client.get(`https://${host}/map`)).data, "/file");
}
assert.equal(await (await fetch(`https://${host}/map`)).text(), "/file");
assert.equal(String(await once(new WebSocket(`wss://${host}`), "message").then(([data]) => data)), "hello");

assert.equal(process.env.HTTPS_PROXY, undefined);
for (const printed of [
  execSync("printenv HTTPS_PROXY"),
  execFileSync("printenv", ["HTTPS_PROXY"]),
  spawnSync("printenv HTTPS_PROXY", { shell: true, env: { ...process.env } }).stdout,
  execSync("printenv HTTPS_PROXY", { env: Object.create(process.env) }),
  (await promisify(exec)("printenv HTTPS_PROXY")).stdout,
]) {
  assert.match(String(printed), /^http:\/\/exec:/);
}
console.log("all as usual");
process.exit();
