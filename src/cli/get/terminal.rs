//! Nadeo's text, made fit for a terminal.

/// JSON is indented, with its fields in Nadeo's order. The last line is ended.
pub(super) fn for_reading(body: &[u8]) -> Vec<u8> {
    let mut text = indent(body).unwrap_or_else(|_| body.to_vec());
    if text.last().is_some_and(|last| *last != b'\n') {
        text.push(b'\n');
    }
    text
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
