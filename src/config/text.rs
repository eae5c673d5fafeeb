//! The one place where a user's file becomes text, however their editor or shell saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::toml_file::line_at;

/// The longest clients file has 100 lists of 200 paths of 200 characters: 8 MiB in UTF-16.
const MAX_LEN: u64 = 16 << 20;
pub(super) const QUOTED: &str =
    "is in quotes, which `docker --env-file` and cmd.exe keep as part of it; remove them";

/// A path as a person writes it in a file that lies in `folder`.
pub(super) fn path_from(folder: &Path, text: &str) -> PathBuf {
    let in_home = text.strip_prefix("~/").zip(etcetera::home_dir().ok());
    in_home.map_or_else(|| folder.join(text), |(rest, home)| home.join(rest))
}

pub(crate) fn read_file(path: &Path) -> Result<String, String> {
    match File::open(path) {
        Ok(file) => read(file),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(format!("{error}{}", who_needs_access(path)))
        }
        Err(error) => Err(error.to_string()),
    }
}

/// In a container the proxy's user is seldom the one who made the file.
#[cfg(unix)]
fn who_needs_access(path: &Path) -> String {
    use std::os::unix::fs::MetadataExt;

    let user = rustix::process::geteuid().as_raw();
    let cause = match path.metadata() {
        Ok(file) if file.uid() == user => "who needs to read it: run `chmod u+r` on it".into(),
        Ok(file) => format!(
            "and the file is for user {}: run `chown {user}` on it, or run the proxy as that user",
            file.uid()
        ),
        Err(_) => "who needs to enter each folder on the way to it".into(),
    };
    format!(". The proxy runs as user {user}, {cause}")
}

#[cfg(not(unix))]
fn who_needs_access(_path: &Path) -> String {
    ". Let the user who runs the proxy read it".into()
}

pub(crate) fn read(source: impl Read) -> Result<String, String> {
    let mut bytes = Vec::new();
    source
        .take(MAX_LEN + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_LEN {
        return Err("it is over 16 MiB, so it is probably the wrong file".into());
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

/// What a shell or an env file may have left on a value. It finishes the sentence "`name` …".
pub(super) fn quotes_or_blanks(text: &str) -> Option<&'static str> {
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
    let not_a_login = || (name == "login").then(|| other_kind_of_name(text))?;
    let why = quotes_or_blanks(text).or_else(not_a_login)?;
    Some(format!("`{name}` {why}"))
}

/// What people take for their login. It finishes the sentence "`login` …".
fn other_kind_of_name(text: &str) -> Option<&'static str> {
    if text.contains('@') {
        Some(
            "looks like a Ubisoft e-mail address, which no longer works. Use a service account: https://www.trackmania.com/player/service-account",
        )
    } else if text.len() == 36 && text.matches('-').count() == 4 {
        Some(
            "looks like an account ID. Use the login shown beside it at https://www.trackmania.com/player/dedicated-servers",
        )
    } else {
        None
    }
}

pub(super) fn is_quoted(text: &str) -> bool {
    let text = text.trim();
    text.len() > 1
        && ['"', '\'']
            .iter()
            .any(|quote| text.starts_with(*quote) && text.ends_with(*quote))
}
