// Posting.

/** What Discord reads as style, a link, a mention or an emoji. The colon in a time is none. */
const MARKDOWN = /[\\*_~`|[\]<>@]|:(?!\d)/g;
const TIMEOUT_MS = 30_000;

/**
 * Gives 0 if the message is done with, or else the milliseconds that Discord asks to wait.
 * No error names the webhook, since its URL is a secret.
 * @param {string} webhook
 * @param {string} message
 */
export async function post(webhook, message) {
  const url = new URL(webhook);
  // Without this, Discord may answer "yes" and then lose the message.
  url.searchParams.set("wait", "true");
  const answer = await fetch(url, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ content: message.replace(MARKDOWN, "\\$&"), allowed_mentions: { parse: [] } }),
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("Discord does not answer. The messages are kept.");
  });
  const body = await answer.json().catch(() => null);
  if (answer.ok) return 0;
  if (answer.status === 400) {
    // It would be refused for ever, and hold up all the others.
    console.error(`Discord refused this message: ${message}`);
    return 0;
  }
  const seconds = Number(answer.headers.get("Retry-After") ?? body?.retry_after);
  if (seconds > 0) return seconds * 1000;
  throw new Error(`Discord answered ${answer.status}. The messages are kept. If this lasts, check WEBHOOK_URL.`);
}
