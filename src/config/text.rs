//! The one place where a user's file becomes text, however their editor or shell saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_LEN: u64 = 1 << 20;
pub(super) const QUOTED: &str =
    "is in quotes, which `docker --env-file` and cmd.exe keep as part of it; remove them";

pub(crate) fn read_file(path: &Path) -> Result<String, String> {
    File::open(path)
        .map_err(|error| error.to_string())
        .and_then(read)
}

pub(crate) fn read(source: impl Read) -> Result<String, String> {
    let mut bytes = Vec::new();
    source
        .take(MAX_LEN + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_LEN {
        return Err("it is over 1 MiB, so it is probably the wrong file".into());
    }
    decode(&bytes)
}

pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, odd) = bytes.as_chunks();
        let text = String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>());
        text.ok()
            .filter(|text| odd.is_empty() && !text.contains('\0'))
            .ok_or("it is neither UTF-8 nor UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = line_at(bytes, error.utf8_error().valid_up_to());
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text
        .trim_start_matches('\u{FEFF}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Counts from 1.
pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    text[..offset.min(text.len())]
        .split(|byte| *byte == b'\n')
        .count()
}

/// What a shell or an env file may have left on a value. It finishes the sentence "`name` …".
pub(super) fn stray_marks(text: &str) -> Option<&'static str> {
    if is_quoted(text) {
        Some(QUOTED)
    } else if text.trim() != text {
        Some("has a blank at one end, which counts as part of it; remove that")
    } else {
        None
    }
}

/// Why Nadeo may refuse this value of a setting.
pub(crate) fn doubt(name: &str, text: &str) -> Option<String> {
    stray_marks(text).map(|marks| format!("`{name}` {marks}"))
}

pub(super) fn is_quoted(text: &str) -> bool {
    let text = text.trim();
    text.len() > 1
        && ['"', '\'']
            .iter()
            .any(|quote| text.starts_with(*quote) && text.ends_with(*quote))
}
