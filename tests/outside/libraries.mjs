// Fetches the first URL with each of Node's usual clients, and prints the name in each answer.
import { once } from "node:events";
import https from "node:https";
import { json } from "node:stream/consumers";
import tls from "node:tls";
import axios from "axios";
import axios21 from "axios-0.21";
import axios27 from "axios-0.27";
import got from "got";
import nodeFetch from "node-fetch";
import undici from "undici";

const url = process.argv[2];
const agent = () => new https.Agent({ keepAlive: true });
const get = async (options) => json((await once(https.get(url, options), "response"))[0]);
const clients = {
  fetch: async () => (await fetch(url)).json(),
  https: () => get({}),
  "https with an agent": () => get({ agent: agent() }),
  "https with its own roots": () => get({ ca: tls.rootCertificates[0] }),
  "node-fetch": async () => (await nodeFetch(url)).json(),
  "node-fetch with an agent": async () => (await nodeFetch(url, { agent: agent() })).json(),
  got: () => got(url, { retry: 0 }).json(),
  "got with an agent": () => got(url, { retry: 0, agent: { https: agent() } }).json(),
  undici: async () => (await undici.request(url)).body.json(),
  "undici with an agent": async () => (await undici.request(url, { dispatcher: new undici.Agent() })).body.json(),
};
for (const [name, client] of Object.entries({ axios, axios21, axios27 })) {
  clients[name] = async () => (await client.get(url)).data;
  clients[`${name} with an agent`] = async () => (await client.get(url, { httpsAgent: agent() })).data;
}
for (const [name, client] of Object.entries(clients)) {
  console.log(`${name}: ${await client().then((answer) => answer.name, String)}`);
}
