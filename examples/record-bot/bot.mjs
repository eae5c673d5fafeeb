// Announces a club's new records. README.md says how to run it.
import { setTimeout as sleep } from "node:timers/promises";
import { round } from "./round.mjs";
import { readSettings } from "./settings.mjs";

const PAUSE_MS = 60_000;

try {
  const settings = readSettings(process.env, process.argv.slice(2));
  if (!settings.once) console.error("Watching for records, once a minute. The first round announces none.");
  for (;;) {
    const problems = await round(settings);
    for (const problem of problems) console.error(problem);
    process.exitCode = problems.length > 0 ? 1 : 0;
    if (settings.once) break;
    await sleep(PAUSE_MS);
  }
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 2;
}
