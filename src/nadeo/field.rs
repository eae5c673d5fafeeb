//! Finds a field's values at any depth of a JSON answer, without parsing the rest.

use std::ops::Range;

use memchr::memmem::Finder;
use serde::Deserialize;

/// A field's name, with the search for it built once.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "String")]
pub(crate) struct Field {
    pub(crate) name: String,
    quoted: Box<Finder<'static>>,
}

impl From<String> for Field {
    fn from(name: String) -> Self {
        let quoted = Box::new(Finder::new(&format!("\"{name}\"")).into_owned());
        Self { name, quoted }
    }
}

impl Field {
    /// Each value that is a whole number, and where it is.
    pub(super) fn numbers(&self, body: &[u8]) -> impl Iterator<Item = (Range<usize>, i64)> {
        self.values(body).filter_map(|value| {
            let len = value.iter().position(|byte| b",}] \t\r\n".contains(byte))?;
            let number = str::from_utf8(&value[..len]).ok()?.parse().ok()?;
            let start = body.len() - value.len();
            Some((start..start + len, number))
        })
    }

    /// Each value that is a text, and each text in a value that is an array, with no unescaping.
    pub(crate) fn texts<'a>(&self, body: &'a [u8]) -> impl Iterator<Item = &'a str> {
        self.values(body).flat_map(|value| {
            let array = value.strip_prefix(b"[");
            let mut rest = Some(array.unwrap_or(value));
            std::iter::from_fn(move || {
                let text = rest?.trim_ascii_start().strip_prefix(b"\"")?;
                let end = memchr::memchr(b'"', text)?;
                rest = array.and(text[end + 1..].trim_ascii_start().strip_prefix(b","));
                str::from_utf8(&text[..end]).ok()
            })
        })
    }

    /// The body from the start of each value. A search is enough: inside a JSON string, the quote
    /// that ends the name would be escaped.
    fn values<'a>(&self, body: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.quoted.find_iter(body).filter_map(|at| {
            let after = body[at + self.quoted.needle().len()..].trim_ascii_start();
            let value = after.strip_prefix(b":")?.trim_ascii_start();
            (!body[..at].ends_with(b"\\")).then_some(value)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_are_found_alone_and_in_arrays() {
        let body =
            br#"{"m":"a","n":"x","o":{"m": [ "b" , "c"],"n":["y"]},"p":"m","m":[{"n":"z"}]}"#;
        let field = Field::from("m".to_owned());
        assert_eq!(field.texts(body).collect::<Vec<_>>(), ["a", "b", "c"]);
    }
}
