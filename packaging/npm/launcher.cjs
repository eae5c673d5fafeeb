#!/usr/bin/env node
// Runs the binary from this platform's package, and passes on signals and the exit status.
"use strict";

const { spawn } = require("node:child_process");
const { closeSync, openSync } = require("node:fs");
const { constants } = require("node:os");

const isWindows = process.platform === "win32";
/** @type {NodeJS.Signals[]} */
const FROM_KEYS = isWindows ? ["SIGINT", "SIGBREAK", "SIGHUP"] : ["SIGINT", "SIGQUIT"];
/** @type {NodeJS.Signals[]} */
const OTHERS = isWindows ? [] : ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"];

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(`nadeo-proxy: ${message}`);
  process.exit(1);
}

/** @returns {string} */
function findBinary() {
  const name = `nadeo-proxy-${process.platform}-${process.arch}`;
  try {
    return require.resolve(`${name}/nadeo-proxy${isWindows ? ".exe" : ""}`);
  } catch {
    return fail(`the package ${name} is not installed. Install it too, or build from source if there is none`);
  }
}

/**
 * A terminal sends its keys' signals to the child too, and a second one would end it at once.
 * @returns {boolean}
 */
function hasTerminal() {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return isWindows;
  }
}

/**
 * A shell stops its loop only when the signal itself has ended the command.
 * @param {NodeJS.Signals} signal
 * @returns {never}
 */
function endBy(signal) {
  // Node puts a signal's default action back when its last listener goes.
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  process.exit(128 + constants.signals[signal]);
}

const binary = findBinary();
for (const signal of OTHERS) process.on(signal, () => child.kill(signal));
for (const signal of FROM_KEYS) process.on(signal, () => hasTerminal() || child.kill(signal));

const child = spawn(binary, process.argv.slice(2), { stdio: "inherit" });
child.on("error", (error) => fail(`cannot run ${binary}: ${error.message}`));
child.on("exit", (code, signal) => (signal ? endBy(signal) : process.exit(code ?? 1)));
