//! What is wrong with one part of the proxy, for the status and the log.

#[derive(Default)]
pub(crate) struct Problem(Option<String>);

impl Problem {
    /// Gives the text if it is new, so that a problem is logged once, however often it recurs.
    #[must_use]
    pub(crate) fn set(&mut self, text: Option<String>) -> Option<&str> {
        let is_new = text != self.0;
        self.0 = text;
        if is_new { self.0.as_deref() } else { None }
    }

    pub(crate) fn clear(&mut self) {
        self.0 = None;
    }

    pub(crate) fn is_set(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn text(&self) -> Option<String> {
        self.0.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_problem_is_new_once_and_again_after_it_has_ended() {
        let mut problem = Problem::default();
        for (text, new) in [
            (Some("full"), Some("full")),
            (Some("full"), None),
            (Some("gone"), Some("gone")),
            (None, None),
            (Some("gone"), Some("gone")),
        ] {
            assert_eq!(problem.set(text.map(Into::into)), new);
            assert_eq!(problem.text().as_deref(), text);
        }
    }
}
