// Loaded into Node, Bun and Deno by `nadeo-proxy exec`. It sends TLS connections for Nadeo's hosts
// through the private listener, and leaves all others alone.
//
// It must never stop a program from starting, so it keeps to the syntax of ES2015.
"use strict";

const childProcess = require("child_process");
const modules = require("module");
const net = require("net");
const { Duplex } = require("stream");
const tls = require("tls");

/**
 * @typedef {{ name: string, exec: string | null, own: string | null }} Variable
 * @typedef {{ hosts: string[], port: number, authorization: string, ca: string, variables: Variable[] }} Settings
 */

const SETTINGS = "NADEO_EXEC";
const INSTALLED = Symbol.for("nadeo-proxy.installed");

/**
 * A stream that can be written at once, because `tls.connect` cannot wait for the tunnel to open.
 * @param {net.Socket} socket
 * @param {string} host
 * @param {Settings} settings
 */
function tunnel(socket, host, settings) {
  socket.write(`CONNECT ${host}:443 HTTP/1.1\r\nHost: ${host}:443\r\nProxy-Authorization: ${settings.authorization}\r\n\r\n`);
  /** @type {(value?: unknown) => void} */
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  const stream = new Duplex({
    read: () => void socket.resume(),
    write: (chunk, _, done) => void opened.then(() => socket.write(chunk, done)),
    final: (done) => void opened.then(() => socket.end(() => done())),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  let head = "";
  socket.on("data", (chunk) => {
    if (head.endsWith("\r\n\r\n")) {
      if (!stream.push(chunk)) socket.pause();
      return;
    }
    head += chunk.toString("latin1");
    if (!head.includes("\r\n\r\n")) return;
    if (head.startsWith("HTTP/1.1 200")) open();
    else stream.destroy(new Error(`nadeo-proxy refused the tunnel: ${head.split("\r\n")[0]}`));
  });
  socket.on("end", () => stream.push(null));
  socket.on("error", (error) => stream.destroy(error));
  return stream;
}

/** @param {Settings} settings */
function routeNadeo(settings) {
  const connect = tls.connect;
  /** @param {any[]} args */
  tls.connect = function (...args) {
    /** @type {tls.ConnectionOptions} */
    const options = {};
    if (typeof args[0] !== "object") options.port = args[0];
    if (typeof args[1] === "string") options.host = args[1];
    Object.assign(options, args.find((arg) => typeof arg === "object"));
    const name = options.socket ? options.servername || options.host : options.host;
    const host = String(name).toLowerCase().replace(/\.$/, "");
    if (!settings.hosts.includes(host) || Number(options.port || 443) !== 443) return Reflect.apply(connect, tls, args);

    const onSecure = args.find((arg) => typeof arg === "function");
    // The tool's own roots would not know the CA.
    const trusting = Object.assign({}, options, { servername: host, ca: settings.ca, secureContext: undefined });
    const given = options.socket;
    if (given instanceof net.Socket && given.remoteAddress === "127.0.0.1" && given.remotePort === settings.port) {
      return connect(trusting, onSecure);
    }
    const socket = net.connect({ host: "127.0.0.1", port: settings.port, noDelay: true });
    const secure = connect(Object.assign(trusting, { socket: tunnel(socket, host, settings) }), onSecure);
    // An idle connection in a pool must not keep the process alive.
    secure.ref = () => (socket.ref(), secure);
    secure.unref = () => (socket.unref(), secure);
    if (options.timeout) secure.setTimeout(options.timeout);
    // A connection that the tool opened by itself leads round the proxy.
    if (given) given.destroy();
    return secure;
  };
}

/**
 * Changes each variable that still has its `from` value.
 * @param {NodeJS.ProcessEnv} env
 * @param {Variable[]} variables
 * @param {"exec" | "own"} from
 * @param {"exec" | "own"} to
 */
function swap(env, variables, from, to) {
  if (!env[SETTINGS]) return env;
  for (const variable of variables) {
    const isSame = (/** @type {string} */ key) => process.platform === "win32" && key.toUpperCase() === variable.name;
    const name = Object.keys(env).find(isSame) || variable.name;
    if ((env[name] === undefined ? null : env[name]) !== variable[from]) continue;
    const value = variable[to];
    if (value === null) delete env[name];
    else env[name] = value;
  }
  return env;
}

/**
 * Libraries get proxies wrong, as old axios does on a redirect. So this process sees the user's own
 * variables, while its children, which may not be Node, get those of `exec`.
 * @param {Variable[]} variables
 */
function hideListener(variables) {
  swap(process.env, variables, "exec", "own");
  const forChild = (/** @type {NodeJS.ProcessEnv} */ env) => {
    /** @type {NodeJS.ProcessEnv} */
    const copy = {};
    // Node passes on inherited keys too.
    for (const name in env) copy[name] = env[name];
    return swap(copy, variables, "own", "exec");
  };

  // Every asynchronous way to start a child ends here.
  const prototype = /** @type {any} */ (childProcess.ChildProcess.prototype);
  const spawn = prototype.spawn;
  prototype.spawn = function (/** @type {{ envPairs?: string[] }} */ options) {
    if (options && options.envPairs) {
      /** @type {NodeJS.ProcessEnv} */
      const given = {};
      for (const pair of options.envPairs) {
        // On Windows a name may begin with this sign.
        const at = pair.indexOf("=", 1);
        given[pair.slice(0, at)] = pair.slice(at + 1);
      }
      const env = forChild(given);
      options.envPairs = Object.keys(env).map((name) => `${name}=${env[name]}`);
    }
    return spawn.call(this, options);
  };
  for (const name of /** @type {const} */ (["spawnSync", "execSync", "execFileSync"])) {
    const run = childProcess[name];
    childProcess[name] = (/** @type {any[]} */ ...args) => {
      const hasArguments = name !== "execSync" && (Array.isArray(args[1]) || args[1] == null);
      const at = hasArguments ? 2 : 1;
      args[at] = Object.assign({}, args[at]);
      args[at].env = forChild(args[at].env || process.env);
      return Reflect.apply(run, childProcess, args);
    };
  }
}

/** @param {any} runtime The global object. */
function install(runtime) {
  // To read a variable without leave, Deno would stop and ask the user.
  if (runtime.Deno && runtime.Deno.permissions.querySync({ name: "env", variable: SETTINGS }).state !== "granted") return;
  const text = process.env[SETTINGS];
  // Under two `exec`s there are two copies of this file.
  if (!text || runtime[INSTALLED]) return;
  Object.defineProperty(runtime, INSTALLED, { value: true });
  /** @type {Settings} */
  const settings = JSON.parse(text);
  routeNadeo(settings);
  // In Bun and Deno, `fetch` is no user of `tls`, and needs HTTPS_PROXY.
  if (!runtime.Bun && !runtime.Deno) hideListener(settings.variables);
  modules.syncBuiltinESMExports();
}

try {
  install(global);
} catch (_) {
  // The program runs without the shim, and `exec` says so if no request comes.
}
