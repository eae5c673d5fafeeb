//! Finds the tokens in whatever a user pasted: quoted, after `nadeo_v1 t=`, wrapped over lines,
//! in a list, in a sentence, or as the whole JSON answer to a login.
//!
//! A line break may fall anywhere in a token, so white space does not show where one ends. The
//! length of its signature does, and that follows from the algorithm in its header.

use std::collections::BTreeSet;

use base64::prelude::*;
use serde_json::{Map, Value};

use super::claims::Jwt;

const MAX_LEN: usize = 64 * 1024;
const MAX_HEADER_LEN: usize = 1024;
/// `{"` in base64, which begins every header.
const START: &str = "eyJ";
/// In base64. Nadeo uses the first.
const SIGNATURE_LENS: [(&str, usize); 3] = [("HS256", 43), ("HS384", 64), ("HS512", 86)];
const DAMAGED: &str = "holds a token that is cut short or damaged; paste all three of its parts, with nothing joined to its end";

/// The text without its white space.
struct Unwrapped {
    text: String,
    /// The offsets at which there was white space.
    breaks: BTreeSet<usize>,
}

/// The error says what is wrong without quoting the text.
pub(crate) fn tokens(text: &str) -> Result<Vec<Jwt>, &'static str> {
    if text.len() > MAX_LEN {
        return Err("is over 64 KiB, far too long for a few tokens");
    }
    let pasted = Unwrapped::new(text);
    let mut found = Vec::new();
    let mut last_end = 0;
    for (start, _) in pasted.text.match_indices(START) {
        // Ordinary words can hold those three letters too, as "keyJson" does.
        let is_token = || pasted.begins_word(start) || pasted.header(start).is_some();
        if start >= last_end && is_token() {
            last_end = pasted.token_end(start).ok_or(DAMAGED)?;
            found.push(Jwt::decode(&pasted.text[start..last_end]).ok_or(DAMAGED)?);
        }
    }
    if found.is_empty() {
        return Err("holds no token; one begins with `eyJ` and has three parts joined by dots");
    }
    Ok(found)
}

impl Unwrapped {
    fn new(pasted: &str) -> Self {
        let mut text = String::new();
        let mut breaks = BTreeSet::new();
        for word in pasted.split_whitespace() {
            breaks.insert(text.len());
            text.push_str(word);
        }
        Self { text, breaks }
    }

    fn begins_word(&self, at: usize) -> bool {
        self.breaks.contains(&at) || !self.text[..at].ends_with(is_base64)
    }

    /// The header that begins here, if one does.
    fn header(&self, start: usize) -> Option<Map<String, Value>> {
        let rest = &self.text.as_bytes()[start..];
        if !rest.starts_with(START.as_bytes()) {
            return None;
        }
        let mut bytes = rest.iter().take(MAX_HEADER_LEN);
        let len = bytes.position(|byte| *byte == b'.')?;
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(&rest[..len]).ok()?).ok()
    }

    /// Where the base64 from `start` on ends.
    fn part_end(&self, start: usize) -> usize {
        let len = self.text[start..].find(|c| !is_base64(c));
        len.map_or(self.text.len(), |len| start + len)
    }

    fn next_part(&self, start: usize) -> Option<usize> {
        let end = self.part_end(start);
        self.text[end..].starts_with('.').then_some(end + 1)
    }

    /// `None` if the token is not whole, or its end is not certain.
    fn token_end(&self, start: usize) -> Option<usize> {
        let header = self.header(start)?;
        let payload = self.next_part(start)?;
        let signature = self.next_part(payload)?;
        let limit = self.part_end(signature);
        let must_end = |at: usize| at == limit || self.header(at).is_some();
        let may_end = |at: usize| self.breaks.contains(&at) || must_end(at);

        let algorithm = header.get("alg").and_then(Value::as_str);
        let known = SIGNATURE_LENS
            .iter()
            .find(|(name, _)| Some(*name) == algorithm);
        if let Some((_, len)) = known {
            let end = signature + len;
            return (end <= limit && may_end(end)).then_some(end);
        }
        let end = (signature + 1..=limit).find(|at| may_end(*at))?;
        must_end(end).then_some(end)
    }
}

fn is_base64(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '_')
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_way_of_pasting_gives_the_same_tokens() {
        let pair = [false, true].map(|rtk| Jwt::with(json!({"aud": "NadeoServices", "rtk": rtk})));
        let [a, b] = [pair[0].expose(), pair[1].expose()];
        let wrap = |token: &str| {
            token
                .as_bytes()
                .chunks(7)
                .map(String::from_utf8_lossy)
                .collect::<Vec<_>>()
                .join("\r\n  ")
        };
        for text in [
            format!("{a},{b}"),
            format!("{a} {b}\n"),
            format!("\"{a}\" '{b}'"),
            format!("Authorization: nadeo_v1 t={a}\nAuthorization: nadeo_v1 t={b}"),
            format!("{}\n{}", wrap(a), wrap(b)),
            json!({"accessToken": a, "refreshToken": b}).to_string(),
        ] {
            let found = tokens(&text).unwrap();
            assert_eq!(
                found.iter().map(Jwt::expose).collect::<Vec<_>>(),
                [a, b],
                "{text}"
            );
        }
    }

    #[test]
    fn a_signature_of_unknown_length_is_taken_only_if_no_word_could_be_its_end() {
        let token = "eyJhbGciOiJSUzI1NiJ9.eyJhIjoxfQ.c2ln";
        for text in [format!("'{token}' next"), format!("{token}\n{token}.")] {
            let found = tokens(&text).unwrap();
            assert!(found.iter().all(|found| found.expose() == token), "{text}");
        }
        assert_eq!(tokens(&format!("{token}\nnext")).unwrap_err(), DAMAGED);
    }

    #[test]
    fn a_damaged_token_is_an_error_even_beside_a_good_one() {
        let good = Jwt::with(json!({"aud": "NadeoServices"}));
        let text = format!("{},{}", good.expose(), &good.expose()[..30]);
        assert!(tokens(&text).unwrap_err().contains("cut short"));
        assert!(tokens("hunter2").unwrap_err().contains("no token"));
    }
}
