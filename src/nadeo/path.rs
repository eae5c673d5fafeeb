//! How a server might read a path. Decisions use these readings; what is sent stays as it came.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// Layers of percent-encoding that are looked through.
const MAX_DECODINGS: usize = 4;

/// Whether `path` is `folder` or lies inside it.
pub(crate) fn is_under(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The most lenient reading: decoded, one slash between segments and none at the end, with no
/// `;parameters` or padding. `None` if it has dot segments or is percent-encoded too many times.
pub(crate) fn normalise(path: &str) -> Option<Cow<'_, str>> {
    // `fold` has no early exit, so it is vectorised.
    let is_special = |byte| matches!(byte, b'%' | b'\\' | b';' | b'.');
    let has_special = path
        .bytes()
        .fold(false, |found, byte| found | is_special(byte));
    if !has_special && !path.contains("//") {
        return Some(Cow::Borrowed(path.strip_suffix('/').unwrap_or(path)));
    }
    let mut text = path.to_owned();
    for layer in 0.. {
        match percent_decode_str(&text).decode_utf8_lossy() {
            decoded if decoded == text => break,
            _ if layer == MAX_DECODINGS => return None,
            decoded => text = decoded.into_owned(),
        }
    }
    let mut plain = String::with_capacity(text.len());
    for segment in text.split(['/', '\\']) {
        let segment = segment
            .split([';', '?', '#', '\0'])
            .next()
            .unwrap_or_default();
        match segment.trim_matches(|c: char| c.is_whitespace() || c.is_control()) {
            "" => {}
            "." | ".." => return None,
            segment => plain.extend(["/", segment]),
        }
    }
    Some(Cow::Owned(plain))
}

/// Whether a normalised path lies under `/v2/authentication/`, of any version and behind any prefix.
pub(crate) fn mints_tokens(plain: &str) -> bool {
    let mut previous: &[u8] = b"";
    for segment in segments(plain) {
        if segment.eq_ignore_ascii_case(b"authentication") && is_version(previous) {
            return true;
        }
        previous = segment;
    }
    false
}

fn is_version(segment: &[u8]) -> bool {
    let [b'v' | b'V', number @ ..] = segment else {
        return false;
    };
    str::from_utf8(number).is_ok_and(|number| number.parse::<u32>().is_ok())
}

/// What lies between the slashes. A last slash makes no difference.
pub(crate) fn segments(path: &str) -> impl Iterator<Item = &[u8]> {
    let path = path.strip_suffix('/').unwrap_or(path);
    path.as_bytes().split(|byte| *byte == b'/').skip(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_the_authentication_routes_is_seen() {
        for path in [
            "/v2/authentication",
            "//v2/%61uthentication/token/nadeoservices",
            "/V2/Authentication/token/dummy",
            "/v2%2Fauthentication%2ftoken",
            "/v2/%2561uthentication/x",
            "/v2\\authentication\\x",
            "/v2;a=b/authentication;c/x",
            "/v2/authentication%20/x",
            "/index.php/v3/authentication/x",
        ] {
            assert!(mints_tokens(&normalise(path).unwrap()), "{path}");
        }
        assert!(!mints_tokens(
            "/api/token/club/1/member/authentication/from-login"
        ));
    }

    #[test]
    fn dot_segments_are_seen_through_encodings() {
        for path in [
            "/a/../b",
            "/./a",
            "/a/%2e%2E/b",
            "/a%2F..%2Fb",
            "/a/..;x/b",
            "/a/%252e%252e",
            "/%252525252561",
        ] {
            assert_eq!(normalise(path), None, "{path}");
        }
        assert_eq!(normalise("/maps/a.b/..c/").unwrap(), "/maps/a.b/..c");
    }
}
