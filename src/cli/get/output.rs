//! Standard output, and Nadeo's text made safe for a terminal.

use std::io::{ErrorKind, IsTerminal, Write, stdout};

use bytes::Bytes;

pub(super) struct Stdout {
    pub(super) is_terminal: bool,
    /// False once the reader has left, as `head` does. That is no error.
    pub(super) is_open: bool,
}

impl Stdout {
    pub(super) fn new() -> Self {
        Self {
            is_terminal: stdout().is_terminal(),
            is_open: true,
        }
    }

    /// On another thread, so that a slow reader does not stall the proxy that runs on this one.
    pub(super) async fn write(&mut self, mut bytes: Bytes) -> Result<(), String> {
        if self.is_terminal {
            bytes = printable(&bytes).into();
        }
        let written = tokio::task::spawn_blocking(move || {
            stdout().write_all(&bytes)?;
            stdout().flush()
        });
        match written.await.unwrap_or_else(|error| Err(error.into())) {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::BrokenPipe => self.is_open = false,
            Err(error) => return Err(format!("cannot write the output: {error}")),
        }
        Ok(())
    }
}

/// JSON is indented, with its fields in Nadeo's order. The last line is ended.
pub(super) fn for_reading(body: &[u8]) -> Bytes {
    let mut text = indent(body).unwrap_or_else(|_| body.to_vec());
    if text.last().is_some_and(|last| *last != b'\n') {
        text.push(b'\n');
    }
    text.into()
}

fn indent(json: &[u8]) -> serde_json::Result<Vec<u8>> {
    let mut reader = serde_json::Deserializer::from_slice(json);
    let mut writer = serde_json::Serializer::pretty(Vec::new());
    serde_transcode::transcode(&mut reader, &mut writer)?;
    reader.end()?;
    Ok(writer.into_inner())
}

/// Players choose the names in an answer, so those must not steer a terminal.
pub(super) fn printable(bytes: &[u8]) -> String {
    let is_unsafe = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
    let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n");
    text.replace(is_unsafe, "?")
}
