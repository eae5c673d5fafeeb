//! Finds the tokens in whatever a user pasted: quoted, after `nadeo_v1 t=`, wrapped over lines,
//! in a list, or as the whole JSON answer to a login.

use base64::prelude::*;

use super::Jwt;

const MAX_LEN: usize = 64 * 1024;
/// `{"` in base64, which begins every header.
const START: &str = "eyJ";

/// The error says what is wrong without quoting the text.
pub(crate) fn tokens(text: &str) -> Result<Vec<Jwt>, &'static str> {
    if text.len() > MAX_LEN {
        return Err("is over 64 KiB, far too long for a few tokens");
    }
    // A line break may fall anywhere in a token, so white space cannot be what separates two.
    let text: String = text
        .replace("nadeo_v1", ",")
        .replace("Authorization", ",")
        .split_whitespace()
        .collect();
    let mut found = Vec::new();
    for run in text.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c)) {
        let mut rest = run.find(START).map_or("", |start| &run[start..]);
        while !rest.is_empty() {
            let (token, after) = rest.split_at(first_token_len(rest));
            let whole = token.matches('.').count() == 2 && !token.ends_with('.');
            found.push(Jwt::decode(token).filter(|_| whole).ok_or(
                "holds a token that is cut short or damaged; paste all three of its parts",
            )?);
            rest = after;
        }
    }
    if found.is_empty() {
        return Err("holds no token; one begins with `eyJ` and has three parts joined by dots");
    }
    Ok(found)
}

/// A token's signature runs to the end, or to where the next token's header begins.
fn first_token_len(run: &str) -> usize {
    let mut dots = run.match_indices('.').map(|(at, _)| at).skip(1);
    let (Some(signature), Some(header_end)) = (dots.next(), dots.next()) else {
        return run.len();
    };
    let is_header = |at: &usize| {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(&run[*at..header_end]);
        bytes.is_ok_and(|bytes| serde_json::from_slice::<serde::de::IgnoredAny>(&bytes).is_ok())
    };
    let starts = run[signature..header_end]
        .match_indices(START)
        .map(|(at, _)| signature + at);
    starts.take(8).find(is_header).unwrap_or(run.len())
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
    fn a_damaged_token_is_an_error_even_beside_a_good_one() {
        let good = Jwt::with(json!({"aud": "NadeoServices"}));
        let text = format!("{},{}", good.expose(), &good.expose()[..30]);
        assert!(tokens(&text).unwrap_err().contains("cut short"));
        assert!(tokens("hunter2").unwrap_err().contains("no token"));
    }
}
